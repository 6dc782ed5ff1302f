import { once } from 'node:events';
import { mkdirSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { chromium } from 'playwright-core';
import { expect, it, onTestFinished } from 'vitest';
import { scratchDir, wattline, wattlineJson } from '../support/cli.js';
import { gatedCommand, startCluster } from '../support/cluster.js';
import { profileOf } from '../support/daemon.js';
import { fileWith } from '../support/files.js';
import { systemTool } from '../support/tools.js';

const MARKUP = '<img src=x onerror="document.title=1"><b>bold</b>';

async function openBrowser(context: { skip(reason: string): never }) {
  const executablePath = systemTool(context, 'chromium', 'chromium-browser', 'google-chrome');
  const args = [
    '--disable-background-networking',
    '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
  ];
  const browser = await chromium.launch({ executablePath, args });
  onTestFinished(() => browser.close());
  const page = await (await browser.newContext()).newPage();
  const problems: string[] = [];
  page.on('pageerror', (error) => problems.push(error.message));
  return { page, problems, text: (selector: string) => page.locator(selector).first().innerText() };
}

it('signs in, follows a job from queued to done, shows markup as text, and cancels another by keyboard', async (context) => {
  const { page, problems, text } = await openBrowser(context);
  const cluster = await startCluster();
  page.on('request', (request) => request.url().startsWith(cluster.url) || problems.push(request.url()));
  const gate = join(cluster.dir, 'gate');
  await cluster.client.submit({
    name: MARKUP,
    command: ['sh', '-c', 'echo "$0"; exec "$@"', MARKUP, ...gatedCommand(gate)],
  });
  await cluster.client.submit({ command: ['sleep', '100'] });

  await page.goto(cluster.url);
  await page.getByLabel('Token').fill('wl_wrong');
  await page.keyboard.press('Enter');
  expect(await text('[role=alert]')).toContain('does not know this token');
  await page.getByLabel('Token').fill(cluster.tokenOf('admin'));
  await page.keyboard.press('Enter');
  await page.getByText('No node has connected yet').waitFor();

  await page.getByRole('link', { name: 'Jobs' }).click();
  await page.getByRole('link', { name: MARKUP }).click();
  await expect.poll(() => text('.title .badge')).toBe('queued');
  await cluster.addAgent('n1');
  await expect.poll(() => text('.title .badge')).toBe('running');
  await page.getByRole('img', { name: /watts, simulated/ }).waitFor();
  mkdirSync(gate);
  await expect.poll(() => text('.title .badge')).toBe('succeeded');
  await expect.poll(() => text('pre')).toBe(`${MARKUP}\nstarted\nfinished\n`);
  expect(await text('h1')).toBe(`Job 1 ${MARKUP}`);

  await page.getByRole('link', { name: 'Overview' }).click();
  await page.getByRole('link', { name: 'job 2', exact: true }).waitFor();
  await page.getByRole('link', { name: /^Job 2, sleep/ }).press('Enter');
  await page.getByRole('button', { name: 'Cancel job' }).press('Enter');
  await page.getByRole('button', { name: 'Yes, cancel it' }).press('Enter');
  await expect.poll(() => text('.title .badge')).toBe('cancelled');

  await cluster.stopDaemon('SIGKILL');
  expect(await text('[role=status]')).toContain('Reconnecting');
  await cluster.resumeDaemon();
  await page.getByRole('status').waitFor({ state: 'detached' });
  expect(problems).toEqual([]);
});

it("signs in by up's link, draws a profile, and lends its sign-in to no other origin", async (context) => {
  const { page, problems } = await openBrowser(context);
  const here = { env: { WATTLINE_HOME: scratchDir() } };
  const [greeting] = await once(
    wattline(['up', '--mock', 'a100', '--listen', '127.0.0.1:0'], here).stdout,
    'data',
  );
  const [link, url] = /(http:\S+)\/#token=\S+/.exec(String(greeting))!;
  await wattline(['profiles', 'import', fileWith(JSON.stringify(profileOf('a/b')))], here);
  await page.goto(link);
  await page.getByRole('link', { name: 'Profiles' }).click();
  expect(page.url()).not.toContain('token');
  await page.getByRole('link', { name: 'a/b' }).click();
  await expect.poll(() => page.locator('svg .dots circle').count()).toBe(15);

  const other = createServer((_request, response) =>
    response.setHeader('content-type', 'text/html').end('<p>Elsewhere'),
  ).listen(0, '127.0.0.1');
  onTestFinished(() => void other.close());
  await once(other, 'listening');
  await page.goto(`http://127.0.0.1:${(other.address() as AddressInfo).port}`);
  const answer = page.waitForResponse(`${url}/v1/jobs`);
  await page.evaluate(
    (target) =>
      fetch(target, {
        method: 'POST',
        mode: 'no-cors',
        credentials: 'include',
        body: '{"command":["true"]}',
      }).then(
        () => null,
        () => null,
      ),
    `${url}/v1/jobs`,
  );
  expect((await answer).status()).toBe(401);
  expect(await page.evaluate('sessionStorage.length + localStorage.length + document.cookie.length')).toBe(0);
  expect(await wattlineJson(['jobs'], here)).toEqual([]);
  expect((await fetch(url!)).headers.get('content-security-policy')).toContain("frame-ancestors 'none'");
  expect(problems).toEqual([]);
});

import { expect, it } from 'vitest';
import { helloOf } from '../../support/daemon.js';
import { testServer } from '../../support/server.js';

it("takes only an agent's token", async () => {
  const { agent, tokenOf } = await testServer();
  await expect(agent('wl_wrong')).rejects.toThrow('401');
  await expect(agent(tokenOf('admin'))).rejects.toThrow('403');
});

it('welcomes a node, ignores message types that it does not know, and sends it work', async () => {
  const server = await testServer();
  const node = await server.agent();
  node.send(helloOf('n1'));
  node.send({ type: 'from-the-future' });
  await server.request('POST', '/v1/jobs', { command: ['true'] });
  await expect.poll(() => node.received.map((message) => message.type)).toEqual(['welcome', 'start']);
});

it.for([
  [{ ...helloOf('n1'), protocol: 99 }, 'protocol 99'],
  [{ ...helloOf('n1'), node: '../x' }, 'node: must be'],
  [{ type: 'status', status: helloOf('n1').status }, 'hello first'],
] as const)('refuses a bad first message with its cause', async ([message, cause]) => {
  const node = await (await testServer()).agent();
  node.send(message);
  await node.closed;
  expect(node.received).toEqual([{ type: 'refused', final: true, reason: expect.stringContaining(cause) }]);
});

it("lets a node's new connection replace its old one", async () => {
  const server = await testServer();
  const [old, fresh] = [await server.agent(), await server.agent()];
  old.send(helloOf('n1'));
  await expect.poll(() => old.received).toHaveLength(1);
  fresh.send(helloOf('n1'));
  await old.closed;
  expect((await server.request('GET', '/v1/nodes')).body).toMatchObject([{ name: 'n1', state: 'online' }]);
});

it('marks a silent node offline', async () => {
  const server = await testServer({ heartbeatSeconds: 0.1 });
  const node = await server.agent();
  node.send(helloOf('n1'));
  await node.closed;
  await expect.poll(async () => (await server.request('GET', '/v1/nodes')).body[0].state).toBe('offline');
});

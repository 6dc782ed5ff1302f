import { existsSync } from 'node:fs';
import { userInfo } from 'node:os';
import { execa } from 'execa';
import { Failure } from '../../shared/errors.js';

export interface Account {
  readonly name: string;
  readonly uid: number;
  readonly gid: number;
  readonly home: string;
}

/** What to hand to `spawn`, with no environment inherited. */
export interface Launch {
  readonly file: string;
  readonly args: string[];
  readonly env: Record<string, string>;
  readonly cwd: string;
}

export function ownAccount(): Account {
  const { username, uid, gid, homedir } = userInfo();
  return { name: username, uid, gid, home: homedir };
}

/** Under sudo the calling user's name, else this process's. */
export function callerName(): string {
  const own = ownAccount();
  return (own.uid === 0 && process.env.SUDO_USER) || own.name;
}

/** Asks the name service, so that LDAP accounts are found too. */
export async function findAccount(name: string): Promise<Account> {
  const own = ownAccount();
  if (name === own.name) return own;
  const { stdout } = await execa(systemTool('getent'), ['passwd', '--', name], {
    reject: false,
    timeout: 15_000,
  });
  const [found, , uid = '', gid = '', , home = '/'] = stdout.split(':');
  // getent also takes a number as a user id; only the exact name counts.
  if (found !== name || !/^\d+$/.test(uid) || !/^\d+$/.test(gid)) {
    throw new Failure(`This node has no account named ${name}. Create it there, or choose another node.`);
  }
  return { name, uid: Number(uid), gid: Number(gid), home };
}

/** How to run `command` as `account`, with that account's groups, in `cwd` and with exactly `env`. */
export function launchAs(
  account: Account,
  command: readonly string[],
  cwd: string,
  env: Record<string, string>,
): Launch {
  const own = ownAccount();
  const [file = '', ...args] = command;
  if (account.uid === own.uid) return { file, args, env, cwd };
  if (own.uid !== 0) {
    throw new Failure(
      `This agent runs as ${own.name}, so it cannot run a job as ${account.name}. Run it as root.`,
    );
  }
  // Node's own uid option loses the supplementary groups, so setpriv changes the account. It starts as root, and must
  // not meet the user's LD_PRELOAD: the variables travel under neutral names, and env unpacks them afterwards. That
  // also keeps them out of `ps`. The last setpriv only stops env from reading a command with "=" as a variable.
  const packed = Object.entries(env).map(
    ([name, value], index) => [`E${index}`, `${name}=${value}`] as const,
  );
  const unpack = `-i -C \${DIR} -- ${packed.map(([name]) => `\${${name}}`).join(' ')}`;
  const setpriv = systemTool('setpriv');
  const become = [`--reuid=${account.uid}`, `--regid=${account.gid}`, '--init-groups', '--inh-caps=-all'];
  return {
    file: setpriv,
    args: [...become, '--', systemTool('env'), '-S', unpack, setpriv, '--', ...command],
    env: { ...Object.fromEntries(packed), DIR: cwd },
    cwd: '/',
  };
}

function systemTool(name: string): string {
  const path = ['/usr/bin', '/bin', '/run/current-system/sw/bin']
    .map((dir) => `${dir}/${name}`)
    .find(existsSync);
  if (!path)
    throw new Failure(`Running a job as another account needs /usr/bin/${name}. Install it on this node.`);
  return path;
}

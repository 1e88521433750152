import { readdirSync } from 'node:fs';
import { afterAll, expect, it } from 'vitest';
import { REQUIRED_COMMANDS } from '../../lib/redis/rights.ts';
import { startRedis } from '../../tools/servers/redis.ts';
import { redisCommand } from '../../tools/servers/redis-cluster.ts';
import { pathOf, read } from './support.ts';

const [, documented] = /ACL SETUSER rookery (.+)/.exec(read('docs/operations.md'));
const rulesOf = (text) => text.replaceAll("'", '').replace('>PASSWORD', '>secret').split(' ');
const addUser = (name, rules) => redisCommand(server, 'ACL', 'SETUSER', name, 'reset', ...rules);
const urlOf = (name) => server.url.replace('//', `//${name}:secret@`);
let server = null;

/** Variables for a Redis of its own, whose user has only the documented rights. */
export async function restrictedRedis() {
  server = await startRedis();
  await addUser('rookery', rulesOf(documented));
  return { REDIS_URL: urlOf('rookery'), REDIS_PREFIX: 'rookery' };
}

export const stopRestrictedRedis = () => server?.destroy();

/** Goes after the relay's other tests, all of which run as that user. */
export function redisRights(relay) {
  // For the clean-up.
  afterAll(() => redisCommand(server, 'ACL', 'SETUSER', 'rookery', '+keys'));

  it('needs no right in Redis but the documented ones, and checks for each that it has used', async () => {
    expect(await redisCommand(server, 'ACL', 'LOG')).toEqual([]);
    const used = (await redisCommand(server, 'INFO', 'commandstats')).match(/(?<=cmdstat_)[a-z]+/g);
    const inScripts = readdirSync(pathOf('lib'), { recursive: true })
      .filter((file) => file.endsWith('.ts'))
      .flatMap((file) => read(`lib/${file}`).match(/(?<=redis\.p?call\(')\w+/g) ?? []);
    const checked = REQUIRED_COMMANDS.map((command) => command.split(' ')[0].toLowerCase());
    const others = ['acl', 'auth', 'hello', 'client', 'eval'];
    const unchecked = [...used, ...inScripts].filter((name) => ![...checked, ...others].includes(name.toLowerCase()));
    expect(unchecked).toEqual([]);
  });

  it('names the rights in Redis that its user lacks', async () => {
    const cases = [
      ['-info resetchannels', "'&{rookery*' +info +publish +subscribe"],
      ['resetkeys ~other:*', "'~{rookery*'"],
      ['-xclaim -time', '+time +xclaim'],
      ['-@scripting', '+eval +evalsha'],
    ];
    const refuse = async ([lost, advice], place) => {
      const name = `lacking-${place}`;
      await addUser(name, rulesOf(`${documented} ${lost}`));
      const { code, stderr } = await relay().run(['storage'], { env: { REDIS_URL: urlOf(name) } });
      expect([code, stderr.trim().split('\n').at(-1)]).toEqual([
        1,
        `REDIS_URL: the Redis user "${name}" lacks rights on 127.0.0.1:${server.port}. Grant them with: ACL SETUSER ${name} ${advice}`,
      ]);
      expect(stderr).not.toMatch(/^\s+at /m);
    };
    await Promise.all(cases.map(refuse));
  });
}

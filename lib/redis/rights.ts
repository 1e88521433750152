// Checks at start-up that the Redis user may do all that the relay does, so that no right turns out to be missing later.
import { UsageError } from '../usage-error.ts';
import type { Redis, RedisConfig } from './connection.ts';
import { redisKey } from './keys.ts';

/** Each is a command with the fewest arguments that it takes. CLIENT is left out, since the relay manages without it. */
export const REQUIRED_COMMANDS = [
  ...['PING', 'INFO', 'TIME', 'EVALSHA 0 0', 'PUBLISH CHANNEL 0', 'SUBSCRIBE CHANNEL'],
  ...['GET KEY', 'GETRANGE KEY 0 0', 'SET KEY 0', 'INCRBY KEY 0', 'DEL KEY', 'EXISTS KEY', 'PEXPIRE KEY 0', 'TYPE KEY'],
  ...['HGET KEY 0', 'HMGET KEY 0', 'HEXISTS KEY 0', 'HSET KEY 0 0', 'HSETNX KEY 0 0', 'HINCRBY KEY 0 0', 'HDEL KEY 0'],
  ...['RPUSH KEY 0', 'LPOP KEY', 'LINDEX KEY 0', 'LLEN KEY'],
  ...['XADD KEY * 0 0', 'XDEL KEY 0', 'XTRIM KEY MAXLEN 0', 'XLEN KEY', 'XRANGE KEY - +', 'XREAD STREAMS KEY 0'],
  ...[
    'XGROUP CREATE KEY 0 0',
    'XREADGROUP GROUP 0 0 STREAMS KEY 0',
    'XACK KEY 0 0',
    'XPENDING KEY 0',
    'XCLAIM KEY 0 0 0 0',
  ],
];

/** Runs none of the commands. Gives 1 for each that is allowed. */
const CHECK = `#!lua flags=no-writes,allow-stale
local allowed = {}
for place, command in ipairs(ARGV) do allowed[place] = redis.acl_check_cmd(unpack(cjson.decode(command))) and 1 or 0 end
return allowed`;

/** The rules that ACL SETUSER would need to add. */
async function missingRules(redis: Redis, config: RedisConfig): Promise<string[]> {
  const pattern = `{${config.REDIS_PREFIX}*`;
  // On a Redis Cluster most keys have a tag after the prefix.
  const key = redisKey(config, 'any', config.REDIS_CLUSTER ? '1' : '');
  const names: Record<string, string> = { KEY: key, CHANNEL: redisKey(config, 'bus:topic:0:any') };
  const commands = REQUIRED_COMMANDS.map((command) => command.split(' '));
  const calls = commands.map((words) => JSON.stringify(words.map((word) => names[word] ?? word)));
  const allowed = (await redis.eval(CHECK, 0, ...calls)) as number[];
  const refused = commands.filter((_, place) => allowed[place] !== 1);
  // Redis does not say whether it refuses the command or its key. If it refuses all that have one, it is likely the key.
  const refusesAll = (name: string): boolean =>
    commands.every((words) => !words.includes(name) || refused.includes(words));
  const lacksKeys = refusesAll('KEY');
  return [
    ...(lacksKeys ? [`'~${pattern}'`] : []),
    ...(refusesAll('CHANNEL') ? [`'&${pattern}'`] : []),
    ...refused.filter((words) => !(lacksKeys && words.includes('KEY'))).map(([name]) => `+${name?.toLowerCase()}`),
  ];
}

/** Throws a UsageError that names each missing right. Leaves any other failure to the commands that follow. */
export async function checkRights(redis: Redis, config: RedisConfig): Promise<void> {
  const missing = await missingRules(redis, config).catch((error: Error) =>
    error.message.startsWith('NOPERM') ? ['+eval', '+evalsha'] : [],
  );
  if (missing.length === 0) return;
  const { username, host, port, sentinels } = redis.options;
  const user = username || 'default';
  throw new UsageError(
    `REDIS_URL: the Redis user "${user}" lacks rights${sentinels ? '' : ` on ${host}:${port}`}. ` +
      `Grant them with: ACL SETUSER ${user} ${missing.join(' ')}`,
  );
}

import type { Redis } from './connection.ts';

/** Asking first keeps a refusal out of the server's ACL log. */
const MAY_READ_CONFIG = "#!lua flags=no-writes,allow-stale\nreturn redis.acl_check_cmd('CONFIG', 'GET', 'save')";

/** Without the right to CONFIG, which the relay does not need, snapshots show only once one has been taken. */
export async function savesToDisk(redis: Redis, info: Record<string, string>): Promise<boolean> {
  if (info.aof_enabled === '1') return true;
  try {
    if (await redis.eval(MAY_READ_CONFIG, 0)) return ((await redis.config('GET', 'save')) as string[])[1] !== '';
  } catch {
    // Hosted services remove the command.
  }
  return Number(info.rdb_saves) > 0;
}

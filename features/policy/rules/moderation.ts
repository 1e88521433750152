import { hash } from 'node:crypto';
import { z } from 'zod';
import { fetchJson, HttpError } from '../../../lib/client/fetch-json.ts';
import { monotonicNow } from '../../../lib/clock.ts';
import { networkOf } from '../../../lib/limits/addresses.ts';
import { LookupCache } from '../lookup-cache.ts';
import { type Decision, definePolicy, reject } from '../policy.ts';
import { plainestOf } from '../readings.ts';
import { duration, filledList, HOUR, httpUrl, options, SECOND, scalar, text } from '../values.ts';
import { quoted } from '../wording.ts';

const OPENAI = 'https://api.openai.com/v1/moderations';
const MAX_PAUSE_SECONDS = 60;

const score = scalar('a number from 0 to 1', (value) =>
  /^(0?\.\d+|0|1(\.0+)?)$/.test(value) ? Number(value) : undefined,
);
const variable = scalar(
  'the name of an environment variable, in capitals',
  (value) => /^[A-Z_][A-Z0-9_]*$/.exec(value)?.[0],
);

const result = z.object({
  flagged: z.boolean(),
  categories: z.record(z.string(), z.boolean().nullable()).default({}),
  category_scores: z.record(z.string(), z.number().nullable()).default({}),
});
const reply = z.object({ results: z.array(result).min(1) });

export const moderation = definePolicy({
  options: options(null, {
    url: httpUrl.default(OPENAI),
    api_key_env: variable.optional(),
    model: text.optional(),
    categories: filledList(text).optional(),
    thresholds: z.record(z.string(), score, { error: 'expected categories with their scores' }).optional(),
    cache: duration.default(HOUR),
  }),
  kinds: [1, 1111, 30023],
  describe: ({ url, categories }) =>
    `content that ${new URL(url).host} flags${categories ? ` as ${quoted(categories)}` : ''}`,
  create({ url, api_key_env, model, categories, thresholds, cache }, _, { timeout, environment }) {
    // OpenAI's key goes to no other host unless the file says so.
    const keyName = api_key_env ?? (url === OPENAI ? 'OPENAI_API_KEY' : undefined);
    const key = keyName && environment()[keyName]?.trim();
    if (keyName && !key)
      throw new Error('the environment variable named by api_key_env (OPENAI_API_KEY by default) is not set');
    const headers = key ? { authorization: `Bearer ${key}` } : undefined;
    const decisions = new LookupCache<Decision>(20_000, () => cache);
    let pausedUntil = 0;

    function offends(found: z.output<typeof result>): boolean {
      if (!categories && !thresholds) return found.flagged;
      // A misspelt name would let everything through.
      const unknown =
        categories?.find((name) => !Object.hasOwn(found.categories, name)) ??
        Object.keys(thresholds ?? {}).find((name) => !Object.hasOwn(found.category_scores, name));
      if (unknown !== undefined) throw new Error(`the moderation endpoint has no category ${unknown}`);
      const isOver = ([name, limit]: [string, number]): boolean => (found.category_scores[name] ?? -1) >= limit;
      return (
        Boolean(categories?.some((name) => found.categories[name])) || Object.entries(thresholds ?? {}).some(isOver)
      );
    }

    async function ask(input: string, forClient: string): Promise<Decision> {
      if (monotonicNow() < pausedUntil) throw new Error('the moderation endpoint asked for a pause');
      try {
        const answer = reply.safeParse(
          await fetchJson(url, {
            namedBy: 'operator',
            forClient,
            maxBytes: 256 * 1024,
            timeout,
            headers,
            body: { input, model },
          }),
        );
        if (!answer.success) throw new Error('the moderation endpoint sent no results');
        return answer.data.results.some(offends) ? reject('the content was flagged by moderation') : 'accept';
      } catch (error) {
        if (error instanceof HttpError && error.status === 429) {
          pausedUntil = monotonicNow() + Math.min(error.retryAfter ?? 1, MAX_PAUSE_SECONDS) * SECOND;
        }
        throw error;
      }
    }

    return {
      judge({ content }, { address }) {
        const input = plainestOf(content);
        return input.trim() === ''
          ? 'accept'
          : decisions.get(hash('sha256', input, 'base64'), () => ask(input, networkOf(address)));
      },
    };
  },
});

import { describe, expect, it } from 'vitest';
import { Random } from '../../../../bench/workload/random.ts';
import { encodeBulk } from '../../../../lib/store/opensearch/bulk-body.ts';
import { isAvailable } from '../../../support/relay.ts';
import { call, NODE, useIndices } from './support.ts';

describe.skipIf(!isAvailable('cluster'))('OpenSearch store: the body of a bulk request', () => {
  const cluster = useIndices();

  /** Stores the documents in a plain index of the test's own, and reads them back as JSON. */
  async function roundTrip(documents) {
    const index = `/${cluster.env.OPENSEARCH_INDEX}-smile`;
    await call('PUT', index, { mappings: { enabled: false } });
    const ids = documents.map((_, place) => String(place));
    const actions = documents.map((document, place) => [{ index: { _id: ids[place] } }, document]);
    const { contentType, pieces } = encodeBulk(actions, 2);
    const headers = { 'content-type': contentType, accept: 'application/json' };
    const reply = await fetch(`${NODE}${index}/_bulk`, { method: 'POST', headers, body: Buffer.concat(pieces) });
    expect(await reply.json()).toMatchObject({ errors: false });
    const { docs } = await call('POST', `${index}/_mget`, { ids });
    await call('DELETE', index);
    return { contentType, sources: docs.map(({ _source }) => _source) };
  }

  it('brings every kind of value to OpenSearch unchanged', async () => {
    const random = new Random(1);
    const text = (length) => Array.from({ length }, () => random.pick([...'a "\\\n\0\x7fÿ中😀'])).join('');
    const powers = Array.from({ length: 53 }, (_, power) => 2 ** power);
    const documents = [0, 1, 2, 3, 63, 64, 65, 4000, 8192, 70_000].map((length) => ({
      numbers: [...powers.flatMap((n) => [n - 1, n, -n, n + 0.5, 1 / n / 3]), Number.MAX_SAFE_INTEGER],
      nested: { list: [true, false, null, [], {}], ascii: 'x'.repeat(length), missing: undefined },
      text: text(length),
      bytes: Buffer.from(text(length)).toString('base64'),
      large_bytes: Buffer.from('x'.repeat(length)).toString('base64'),
    }));
    expect(await roundTrip(documents)).toEqual({ contentType: 'application/smile', sources: documents });
  });

  it('falls back to JSON for a lone surrogate', async () => {
    const documents = [{ address: 'a\ud800' }];
    expect(await roundTrip(documents)).toEqual({ contentType: 'application/x-ndjson', sources: documents });
  });
});

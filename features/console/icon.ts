// The gateway fetches the operator's icon itself, so that a visitor's browser contacts no other host.

import { monotonicNow } from '../../lib/clock.ts';
import { type HttpResponse, textResponse } from '../../lib/service/http.ts';

const MAX_BYTES = 2 * 1024 * 1024;
const TIMEOUT = 5000;
const KEEP_FOR = 10 * 60_000;
const RETRY_AFTER = 10_000;
const MISSING = textResponse(404, 'The icon could not be fetched.');

async function download(url: string): Promise<HttpResponse> {
  const response = await fetch(url, { signal: AbortSignal.timeout(TIMEOUT) });
  const type = /^image\/[\w.+-]+/.exec(response.headers.get('content-type') ?? '')?.[0];
  if (!response.ok || !type || !response.body) return MISSING;
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of response.body as AsyncIterable<Uint8Array>) {
    size += chunk.length;
    if (size > MAX_BYTES) return MISSING;
    chunks.push(chunk);
  }
  const headers = {
    'Content-Type': type,
    // An SVG can hold scripts, which must not run on this origin.
    'Content-Security-Policy': "default-src 'none'; style-src 'unsafe-inline'; sandbox",
    'X-Content-Type-Options': 'nosniff',
    'Cache-Control': 'max-age=60',
  };
  return { status: 200, headers, body: Buffer.concat(chunks) };
}

export function iconFetcher(): (url: string) => Promise<HttpResponse> {
  let kept: { url: string; until: number; response: Promise<HttpResponse> } | undefined;
  return (url) => {
    if (kept?.url !== url || kept.until < monotonicNow()) {
      const entry = { url, until: monotonicNow() + KEEP_FOR, response: download(url).catch(() => MISSING) };
      void entry.response.then((response) => {
        if (response === MISSING) entry.until = monotonicNow() + RETRY_AFTER;
      });
      kept = entry;
    }
    return kept.response;
  };
}

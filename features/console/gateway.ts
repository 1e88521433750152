import { hash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { trimPath } from '../../lib/nostr/relay-url.ts';
import type { GatewayContext, GatewayFeature } from '../../lib/service/gateway-feature.ts';
import { accepts, type HttpRequest, type HttpResponse } from '../../lib/service/http.ts';
import type { Boot } from '../../lib/service/page-data.ts';
import { VERSION } from '../../lib/version.ts';
import { iconFetcher } from './icon.ts';

const ASSET_TYPES = new Map([
  ['front.js', 'text/javascript'],
  ['admin.js', 'text/javascript'],
  ['style.css', 'text/css'],
  ['logo.svg', 'image/svg+xml'],
]);

const SECURITY_HEADERS = {
  'Content-Security-Policy':
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
  'X-Content-Type-Options': 'nosniff',
  'Referrer-Policy': 'no-referrer',
};

const assets = new Map<string, { plain: Buffer; gzipped: Buffer; etag: string }>();

function serveAsset(request: HttpRequest, name: string, type: string): HttpResponse {
  let asset = assets.get(name);
  if (!asset) {
    const plain = readFileSync(new URL(`./assets/${name}`, import.meta.url));
    asset = { plain, gzipped: gzipSync(plain), etag: `W/"${hash('sha256', plain).slice(0, 16)}"` };
    assets.set(name, asset);
  }
  const headers = {
    ...SECURITY_HEADERS,
    'Content-Type': `${type}; charset=utf-8`,
    'Cache-Control': 'no-cache',
    ETag: asset.etag,
    Vary: 'Accept-Encoding',
  };
  if (request.headers['if-none-match'] === asset.etag) return { status: 304, headers };
  if (!/\bgzip\b/.test(request.headers['accept-encoding'] ?? '')) return { status: 200, headers, body: asset.plain };
  return { status: 200, headers: { ...headers, 'Content-Encoding': 'gzip' }, body: asset.gzipped };
}

function escapeHtml(text: string): string {
  return text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

function servePage(script: 'front' | 'admin', boot: Boot): HttpResponse {
  const [base, name, description] = [boot.base, boot.name, boot.description].map(escapeHtml);
  const body = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="light dark">
<meta name="description" content="${description}">
<title>${script === 'admin' ? 'Console · ' : ''}${name}</title>
<link rel="icon" href="${base}/assets/logo.svg">
<link rel="stylesheet" href="${base}/assets/style.css">
<script type="module" src="${base}/assets/${script}.js"></script>
<noscript><h1>${name}</h1><p>${description}</p><p>This is a Nostr relay. Add its address to a Nostr client, or turn on JavaScript to see more.</p></noscript>
<div id="app" data-boot="${escapeHtml(JSON.stringify(boot))}"></div>
</html>
`;
  const headers = {
    ...SECURITY_HEADERS,
    'Content-Type': 'text/html; charset=utf-8',
    'Cache-Control': 'no-cache',
    Vary: 'Accept',
  };
  return { status: 200, headers, body };
}

/** The front page at `/`, and the console at `/admin`. */
export function servePages({ config, information }: GatewayContext): GatewayFeature {
  const base = trimPath(new URL(config.RELAY_URL ?? 'ws://localhost').pathname);
  const fetchIcon = iconFetcher();

  function boot(): Boot {
    const { name, description, contact, icon, supported_nips, limitation } = information();
    return {
      base,
      relayUrl: config.RELAY_URL,
      name: String(name),
      description: String(description),
      contact: contact as string | undefined,
      hasIcon: Boolean(icon),
      version: VERSION,
      nips: supported_nips,
      limits: limitation,
      browsing: config.WEB_BROWSING && supported_nips.includes(50),
      hasAdmins: Boolean(config.ADMIN_PUBKEYS?.length),
      membersOnly: config.MEMBERS_ONLY !== 'off',
      readsNeedAuth: [config.AUTH_REQUIRED, config.MEMBERS_ONLY].some((scope) => scope === 'reads' || scope === 'both'),
    };
  }

  return {
    route(request) {
      if (request.method !== 'GET' && request.method !== 'HEAD') return undefined;
      // A proxy may or may not strip RELAY_URL's path.
      const unprefixed = `${request.path}/`.startsWith(`${base}/`) ? request.path.slice(base.length) : request.path;
      const path = unprefixed.replace(/\/$/, '');
      if (path === '' && accepts(request, 'text/html')) return servePage('front', boot());
      if (path === '/admin') return servePage('admin', boot());
      if (!path.startsWith('/assets/')) return undefined;
      const name = path.slice('/assets/'.length);
      const type = ASSET_TYPES.get(name);
      if (type) return serveAsset(request, name, type);
      const { icon } = information();
      return name === 'icon' && typeof icon === 'string' ? fetchIcon(icon) : undefined;
    },
  };
}

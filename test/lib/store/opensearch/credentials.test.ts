import { execFileSync } from 'node:child_process';
import { createHash, createHmac } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, it, onTestFinished, vi } from 'vitest';
import { Connection } from '../../../../lib/store/opensearch/connection.ts';
import { migrateOpenSearch } from '../../../../lib/store/opensearch/index.ts';
import { UsageError } from '../../../../lib/usage-error.ts';
import { parseConfig } from '../../../../scripts/config.ts';
import { lacks } from '../../../deploy/support.ts';
import { hasCluster } from '../../../support/relay.ts';
import { startNginx } from './nginx.ts';
import { countOf, find, idsIn, log, NODE, record, settle, useIndices } from './support.ts';

const dir = mkdtempSync(join(tmpdir(), 'rookery-test-'));
const file = (name) => join(dir, name);
afterAll(() => rmSync(dir, { recursive: true }));

async function expectToWork(store) {
  const note = record({ content: '春眠不觉晓' });
  expect(await store.write([note])).toEqual(['stored']);
  await settle(store);
  expect(await find(store, { ids: idsIn([note]) })).toEqual(idsIn([note]));
  expect(await countOf(store, { ids: idsIn([note]) })).toBe(1);
}

it.each([
  [{ OPENSEARCH_CERT_FILE: 'a' }, /OPENSEARCH_CERT_FILE is set but OPENSEARCH_KEY_FILE is not/],
  [{ OPENSEARCH_AWS_REGION: 'Ireland' }, /OPENSEARCH_AWS_REGION: expected an AWS region/],
  [{ OPENSEARCH_AWS_SERVICE: 's3' }, /OPENSEARCH_AWS_SERVICE: expected one of es, aoss/],
])('refuses the settings %o', (settings, message) => {
  expect(() => parseConfig(settings)).toThrow(message);
});

describe.skipIf(!hasCluster || lacks('nginx', 'openssl'))('OpenSearch store: client certificates', () => {
  const cluster = useIndices();
  let nginx = null;
  const open = (cert, key = cert) =>
    cluster.open({
      OPENSEARCH_URL: nginx.url,
      OPENSEARCH_CA_FILE: file('server.pem'),
      OPENSEARCH_CERT_FILE: cert && file(`${cert}.pem`),
      OPENSEARCH_KEY_FILE: key && file(`${key}.key`),
    });

  beforeAll(async () => {
    for (const name of ['server', 'relay', 'stranger']) {
      const request = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout ${name}.key -out ${name}.pem`;
      const names = ['-subj', `/CN=${name}`, '-addext', 'subjectAltName=IP:127.0.0.1'];
      execFileSync('openssl', [...request.split(' '), ...names], { cwd: dir, stdio: 'ignore' });
    }
    nginx = await startNginx(
      `ssl_certificate ${file('server.pem')}; ssl_certificate_key ${file('server.key')};
      ssl_client_certificate ${file('relay.pem')}; ssl_verify_client on;`,
      'https',
    );
  });
  afterAll(() => nginx?.close());

  it('is let in with the certificate, and told why without it', async () => {
    await expectToWork(await open('relay'));
    await expect(open(undefined)).rejects.toThrow(/No required SSL certificate/);
    await expect(open('stranger')).rejects.toThrow(/SSL certificate error/);
  });

  it('names the file that is wrong, and never prints a key', async () => {
    writeFileSync(file('text.key'), 'not a key');
    await expect(open('relay', 'stranger')).rejects.toThrow(/^OPENSEARCH_KEY_FILE: this is not the key of/);
    await expect(open('relay', 'text')).rejects.toThrow(/^OPENSEARCH_KEY_FILE: .* holds no unencrypted PEM/);
    await expect(open('absent', 'relay')).rejects.toThrow(/^OPENSEARCH_CERT_FILE: .* cannot be read/);
    const pasted = {
      OPENSEARCH_CERT_FILE: file('relay.pem'),
      OPENSEARCH_KEY_FILE: readFileSync(file('relay.key'), 'utf8'),
    };
    await expect(cluster.open(pasted)).rejects.toThrow(
      /^OPENSEARCH_KEY_FILE: expected the path of a file, not its contents$/,
    );
  });
});

const ACCOUNT = { id: 'AKIAMADEUP', secret: 'made-up-secret', region: 'eu-west-1' };

/** The Authorization header that AWS's specification of Signature Version 4 gives for a request. */
function signatureOf({ method, url, headers }, body, service) {
  const sha256 = (data) => createHash('sha256').update(data).digest('hex');
  const encode = (text) =>
    encodeURIComponent(text).replace(/[!'()*]/g, (mark) => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`);
  const names = /SignedHeaders=([^,]*)/.exec(headers.authorization)?.[1].split(';') ?? [];
  const signed = [
    ...new Set(['host', ...Object.keys(headers).filter((name) => name.startsWith('x-amz-')), ...names]),
  ].sort();
  const [path, query] = url.split('?');
  const parameters = new URLSearchParams(query);
  parameters.sort();
  const canonical = [
    method,
    path.split('/').map(encode).join('/'),
    [...parameters].map((pair) => pair.map(encode).join('=')).join('&'),
    signed.map((name) => `${name}:${headers[name]}\n`).join(''),
    signed.join(';'),
    sha256(body),
  ].join('\n');
  const time = headers['x-amz-date'] ?? '';
  const scope = [time.slice(0, 8), ACCOUNT.region, service, 'aws4_request'];
  const signature = [...scope, ['AWS4-HMAC-SHA256', time, scope.join('/'), sha256(canonical)].join('\n')]
    .reduce((key, part) => createHmac('sha256', key).update(part).digest(), `AWS4${ACCOUNT.secret}`)
    .toString('hex');
  return `AWS4-HMAC-SHA256 Credential=${ACCOUNT.id}/${scope.join('/')}, SignedHeaders=${signed.join(';')}, Signature=${signature}`;
}

/** Passes on to the test server only what is signed for `service` and carries `token`. */
async function startSignatureCheck({ service = 'es', token } = {}) {
  const server = createServer(async (request, response) => {
    const { method, url, headers } = request;
    const body = Buffer.concat(await request.toArray());
    const isValid =
      headers.authorization === signatureOf(request, body, service) &&
      headers['x-amz-security-token'] === token &&
      headers.host === host;
    const init = {
      method,
      headers: { 'content-type': headers['content-type'], accept: headers.accept },
      body: body.length > 0 ? body : undefined,
    };
    const reply = isValid
      ? await fetch(NODE + url, init)
      : Response.json({ message: 'The signature does not match' }, { status: 403 });
    response.writeHead(reply.status, { 'content-type': 'application/json' }).end(await reply.text());
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  const host = `127.0.0.1:${server.address().port}`;
  return { OPENSEARCH_URL: `http://${host}`, OPENSEARCH_AWS_REGION: ACCOUNT.region };
}

describe.skipIf(!hasCluster)('OpenSearch store: AWS signatures', () => {
  const cluster = useIndices();

  // Every test has static credentials, and the sources that would use the network are switched off besides.
  beforeEach(() => {
    for (const name of Object.keys(process.env)) if (name.startsWith('AWS_')) vi.stubEnv(name, undefined);
    vi.stubEnv('AWS_EC2_METADATA_DISABLED', 'true');
    vi.stubEnv('AWS_CONFIG_FILE', file('absent'));
    vi.stubEnv('AWS_SHARED_CREDENTIALS_FILE', file('credentials'));
    writeFileSync(
      file('credentials'),
      `[default]\naws_access_key_id=${ACCOUNT.id}\naws_secret_access_key=${ACCOUNT.secret}\n`,
    );
  });
  afterEach(() => vi.unstubAllEnvs());

  function useVariables(secret, token) {
    vi.stubEnv('AWS_ACCESS_KEY_ID', ACCOUNT.id);
    vi.stubEnv('AWS_SECRET_ACCESS_KEY', secret);
    vi.stubEnv('AWS_SESSION_TOKEN', token);
  }

  it('signs every kind of request, with credentials from the shared file', async () => {
    const settings = await startSignatureCheck();
    await migrateOpenSearch(parseConfig({ ...cluster.env, ...settings }), log);
    await expectToWork(await cluster.open(settings));
  });

  it('signs for the given service, with a session from the environment', async () => {
    useVariables(ACCOUNT.secret, 'made-up-token');
    const settings = await startSignatureCheck({ service: 'aoss', token: 'made-up-token' });
    await expectToWork(await cluster.open({ ...settings, OPENSEARCH_AWS_SERVICE: 'aoss' }));
  });

  it("passes on AWS's reason for a refusal, and no secret", async () => {
    useVariables('mistaken-secret', 'made-up-token');
    const error = await cluster.open(await startSignatureCheck({ token: 'made-up-token' })).catch((thrown) => thrown);
    expect(error).toBeInstanceOf(UsageError);
    expect(error.message).toMatch(/403.*The signature does not match/);
    expect(inspect(error, { depth: 9 })).not.toMatch(/mistaken-secret|made-up-token/);
  });

  it('refuses to combine a signature with a password', () => {
    const settings = { OPENSEARCH_AWS_REGION: ACCOUNT.region, OPENSEARCH_USERNAME: 'a', OPENSEARCH_PASSWORD: 'b' };
    expect(() => new Connection(parseConfig({ ...cluster.env, ...settings }))).toThrow(/cannot carry a user name/);
  });
});

// How the relay proves itself to OpenSearch, and whom it trusts: passwords, certificates and AWS signatures.
import { createPrivateKey, X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { unescape as unescapeUrl } from 'node:querystring';
import type { SecureContextOptions } from 'node:tls';
import {
  AwsSigv4Signer,
  type AwsSigv4SignerOptions,
  type AwsSigv4SignerResponse,
} from '@opensearch-project/opensearch/aws-v3';
import type { Config } from '../../config/config.ts';
import { decodeText } from '../../text-file.ts';
import { UsageError } from '../../usage-error.ts';

/** An optional dependency. Named by a constant, so that the project compiles without it. */
const AWS_PROVIDERS = '@aws-sdk/credential-provider-node';

type PemSetting = 'OPENSEARCH_CA_FILE' | 'OPENSEARCH_CERT_FILE' | 'OPENSEARCH_KEY_FILE';
type AwsProvider = NonNullable<AwsSigv4SignerOptions['getCredentials']>;

export interface Credentials {
  authorization?: string;
  tls: SecureContextOptions;
  signer?: AwsSigv4SignerResponse;
}

/** Reads the files once, and gives the credentials for each node's URL. */
export function loadCredentials(config: Config): (url: URL) => Credentials {
  const tls = readTlsFiles(config);
  const { OPENSEARCH_AWS_REGION: region, OPENSEARCH_AWS_SERVICE: service } = config;
  const signer = region ? AwsSigv4Signer({ region, service, getCredentials: awsProvider() }) : undefined;
  return (url) => {
    const authorization = basicAuthorization(config, url);
    if (authorization && signer) {
      throw new UsageError(
        'OPENSEARCH_AWS_REGION: a signed request cannot carry a user name and password. Remove one.',
      );
    }
    return { authorization, tls, signer };
  };
}

function basicAuthorization(config: Config, url: URL): string | undefined {
  const pair = config.OPENSEARCH_USERNAME
    ? `${config.OPENSEARCH_USERNAME}:${config.OPENSEARCH_PASSWORD}`
    : url.username && `${unescapeUrl(url.username)}:${unescapeUrl(url.password)}`;
  return pair ? `Basic ${Buffer.from(pair).toString('base64')}` : undefined;
}

/** The AWS SDK's own chain of sources, loaded when the first request is signed. */
function awsProvider(): AwsProvider {
  let chain: Promise<AwsProvider> | undefined;
  return async () => {
    chain ??= import(AWS_PROVIDERS).then(({ defaultProvider }) => defaultProvider());
    try {
      return await (await chain)();
    } catch (error) {
      throw new UsageError(`OPENSEARCH_AWS_REGION: cannot get AWS credentials: ${(error as Error).message}`);
    }
  };
}

/** Each file is parsed here, because TLS would ignore a bad one or fail without naming it. */
function readTlsFiles(config: Config): SecureContextOptions {
  const parseCertificate = (pem: string): X509Certificate => new X509Certificate(pem);
  const ca = readPem(config, 'OPENSEARCH_CA_FILE', 'PEM certificate', parseCertificate);
  const cert = readPem(config, 'OPENSEARCH_CERT_FILE', 'PEM certificate', parseCertificate);
  const key = readPem(config, 'OPENSEARCH_KEY_FILE', 'unencrypted PEM private key', createPrivateKey);
  if (cert && key && !cert.parsed.checkPrivateKey(key.parsed)) {
    throw new UsageError('OPENSEARCH_KEY_FILE: this is not the key of the certificate in OPENSEARCH_CERT_FILE');
  }
  return { ca: ca?.pem, cert: cert?.pem, key: key?.pem };
}

function readPem<T>(
  config: Config,
  name: PemSetting,
  expected: string,
  parse: (pem: string) => T,
): { pem: string; parsed: T } | undefined {
  const path = config[name];
  if (path === undefined) return undefined;
  // A key pasted in place of its path must not reach a log.
  if (path.includes('-----BEGIN')) throw new UsageError(`${name}: expected the path of a file, not its contents`);
  try {
    const pem = decodeText(readFileSync(path), path);
    return { pem, parsed: parse(pem) };
  } catch (error) {
    const { code, syscall } = error as NodeJS.ErrnoException;
    throw new UsageError(`${name}: ${path} ${syscall ? `cannot be read (${code})` : `holds no ${expected}`}`);
  }
}

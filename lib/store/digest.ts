import { hash } from 'node:crypto';

/** 192 bits, which OpenSearch packs into 24 bytes because they are in base64url. */
export function digest(text: string): string {
  return hash('sha256', text, 'base64url').slice(0, 32);
}

/** The name of an address's slot in OpenSearch. As JSON, since UTF-8 would turn all lone surrogates into one character. */
export function addressDigest(address: string): string {
  return digest(`a${JSON.stringify(address)}`);
}

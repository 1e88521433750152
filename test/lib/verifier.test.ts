import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { loadVerifier } from '../../lib/verifier.ts';

// Nostr signs only 32-byte ids, so the vectors for other message lengths are left out.
const vectors = readFileSync(new URL('./bip340-vectors.csv', import.meta.url), 'utf8')
  .split('\n')
  .filter((line) => /^\d/.test(line))
  .map((line) => line.toLowerCase().split(','));
const hasNative = loadVerifier('auto').name.startsWith('native');

for (const choice of ['native', 'wasm']) {
  describe.skipIf(choice === 'native' && !hasNative && !process.env.CI)(`the ${choice} verifier`, () => {
    test("passes BIP-340's vectors", () => {
      const verifier = loadVerifier(choice);
      expect(verifier.name).toContain(choice);
      expect(vectors).toHaveLength(15);
      for (const [index, pubkey, message, signature, valid] of vectors) {
        expect(verifier.verify(signature, message, pubkey), `vector ${index}`).toBe(valid === 'true');
      }
    });

    test('still works after many keys that are off the curve', () => {
      const verifier = loadVerifier(choice);
      const [, pubkey, message, signature] = vectors[1];
      for (let count = 0; count < 20_000; count++) verifier.verify(signature, message, vectors[5][1]);
      expect(verifier.verify(signature, message, pubkey)).toBe(true);
      expect(verifier.verify('', message, pubkey)).toBe(false);
    });
  });
}

import { createCipheriv, createDecipheriv, createHmac, hkdfSync, randomBytes, timingSafeEqual } from 'node:crypto';

const FORMAT = 1;
const IV_BYTES = 12;
const TAG_BYTES = 16;

/**
 * Hashes and seals under one 32-byte secret. Every use names its context (a purpose, then the ids it is about),
 * so a value made for one row or purpose is worthless for another.
 */
export class Vault {
  readonly #hashKey: Buffer;
  readonly #sealKey: Buffer;

  constructor(secret: Buffer) {
    this.#hashKey = Buffer.from(hkdfSync('sha256', secret, '', 'lintel hash', 32));
    this.#sealKey = Buffer.from(hkdfSync('sha256', secret, '', 'lintel seal', 32));
  }

  hash(...context: string[]): Buffer {
    return hmac(this.#hashKey, context);
  }

  /** A URL-safe secret that is the same for the same context, and unguessable without the vault's own. */
  derive(...context: string[]): string {
    return this.hash('derived', ...context).toString('base64url');
  }

  /** Each context has its own AES key, so no key seals enough messages for random IVs to collide. */
  seal(context: string[], value: unknown): Buffer {
    const iv = randomBytes(IV_BYTES);
    const cipher = createCipheriv('aes-256-gcm', hmac(this.#sealKey, context), iv);
    const ciphertext = Buffer.concat([cipher.update(JSON.stringify(value)), cipher.final()]);
    return Buffer.concat([Buffer.of(FORMAT), iv, cipher.getAuthTag(), ciphertext]);
  }

  /** Throws unless `sealed` came from this vault, for this context. */
  open<T>(context: string[], sealed: Buffer): T {
    if (sealed[0] !== FORMAT) throw new Error('a sealed value has an unknown format');
    const tagAt = 1 + IV_BYTES;
    const decipher = createDecipheriv('aes-256-gcm', hmac(this.#sealKey, context), sealed.subarray(1, tagAt), {
      authTagLength: TAG_BYTES,
    });
    decipher.setAuthTag(sealed.subarray(tagAt, tagAt + TAG_BYTES));
    return JSON.parse(
      Buffer.concat([decipher.update(sealed.subarray(tagAt + TAG_BYTES)), decipher.final()]).toString(),
    );
  }

  /** For a sealed value that a browser has carried as base64url. Nothing, where `open` would throw. */
  openCarried<T>(context: string[], text = ''): T | undefined {
    try {
      return this.open<T>(context, Buffer.from(text, 'base64url'));
    } catch {
      return undefined;
    }
  }
}

function hmac(key: Buffer, context: string[]): Buffer {
  return createHmac('sha256', key).update(JSON.stringify(context)).digest();
}

export function randomSecret(): string {
  return randomBytes(32).toString('base64url');
}

const comparisonKey = randomBytes(32);

/** Compares in a time that depends neither on where the strings differ nor on whether their lengths do. */
export function secretsMatch(expected: string, given: string): boolean {
  return timingSafeEqual(hmac(comparisonKey, [expected]), hmac(comparisonKey, [given]));
}

/** Quicker, for what a vault has hashed or derived, whose length is no secret. */
export function hashesMatch(expected: string, given: string): boolean {
  const [one, other] = [Buffer.from(expected), Buffer.from(given)];
  return one.length === other.length && timingSafeEqual(one, other);
}

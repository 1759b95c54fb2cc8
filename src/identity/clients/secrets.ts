import { describeTime } from '../../platform/clock.ts';
import type { Grounds } from '../../platform/errors.ts';
import { hashesMatch } from '../../platform/vault.ts';
import type { Scope } from '../scope.ts';
import type { Client, ClientSettings, StoredSecret } from './schema.ts';

const MAX_SECRETS = 5;

export function usesSecret({ token_endpoint_auth_method: method }: ClientSettings): boolean {
  return method === 'client_secret_basic' || method === 'client_secret_post';
}

/** A fast hash is enough: it is keyed, so a dump does not help to guess even a weak secret that an admin chose. */
function hashOf({ tenant }: Scope, clientId: string, secret: string): string {
  return tenant.vault.hash('client secret', clientId, secret).toString('base64url');
}

/** Puts `secret` first, and lets the earlier ones work until `until`. They are kept after, to explain refusals. */
export function withSecret(scope: Scope, client: Client, secret: string, until: Date): StoredSecret[] {
  const earlier = client.secrets.map(({ hash, expiresAt = Infinity }) => ({
    hash,
    expiresAt: Math.min(expiresAt, until.getTime()),
  }));
  return [{ hash: hashOf(scope, client.client_id, secret) }, ...earlier].slice(0, MAX_SECRETS);
}

export function isNewestSecret(scope: Scope, { client_id, secrets: [newest] }: Client, given: string): boolean {
  return newest !== undefined && hashesMatch(newest.hash, hashOf(scope, client_id, given));
}

/** RFC 6749 2.3.1 has clients form-encode a secret for HTTP Basic, and many do not. */
function spellingsOf(secret: string, isBasic: boolean): string[] {
  try {
    return isBasic && /[%+]/.test(secret) ? [secret, decodeURIComponent(secret.replaceAll('+', ' '))] : [secret];
  } catch {
    return [secret];
  }
}

/** The id and the secret in an Authorization header, as they were sent. */
export function basicCredentials(header: string | undefined): { id: string; secret: string } | undefined {
  const encoded = /^basic +([A-Za-z\d+/]+=*)$/i.exec(header ?? '')?.[1];
  const [, id = '', secret] = /^([^:]*):(.*)$/s.exec(Buffer.from(encoded ?? '', 'base64').toString()) ?? [];
  return secret ? { id, secret } : undefined;
}

function storedAs(scope: Scope, client: Client, spellings: string[]): StoredSecret | undefined {
  const hashes = spellings.map((secret) => hashOf(scope, client.client_id, secret));
  return client.secrets.find(({ hash }) => hashes.some((one) => hashesMatch(hash, one)));
}

/** As a secret is left by a careless reader of a file or a variable. */
function withoutPadding(secret: string): string {
  return secret.trim().replace(/^(["'])(.*)\1$/s, '$2');
}

/** Answers with what is wrong, or with nothing if `given` is a working secret. */
export function secretFault(scope: Scope, client: Client, given: string, isBasic: boolean): Grounds | undefined {
  const spellings = spellingsOf(given, isBasic);
  const match = storedAs(scope, client, spellings);
  if (!match) {
    return storedAs(scope, client, spellings.map(withoutPadding))
      ? { reason: 'client_secret_padded', cause: 'the client secret came with space, a line break or quotes around it' }
      : { reason: 'client_secret_wrong', cause: 'the client secret is wrong' };
  }
  const now = scope.clock();
  if (match.expiresAt === undefined || match.expiresAt > now.getTime()) return undefined;
  const cause = `the client secret is one that was retired ${describeTime(new Date(match.expiresAt), now)}`;
  return { reason: 'client_secret_retired', cause };
}

import { describeTime, secondsBetween } from '../../platform/clock.ts';
import type { Grounds } from '../../platform/errors.ts';
import { hashesMatch, randomSecret } from '../../platform/vault.ts';
import type { Scope } from '../scope.ts';
import { advanceFamily, type Family, type Grant, type Issue, selectGrant } from './store.ts';

/**
 * A refresh token is `<family secret>~<generation>~<MAC>`; with dots, clients would take it for a JWT.
 * The database holds a hash of the family secret and the current generation, so rotation adds no row, and a repeat
 * can be given the very same successor although no token is stored.
 */
const FORMAT = /^([\w-]{43})~([1-9]\d{0,8})~[\w-]{43}$/;

export type Standing = 'current' | 'in grace' | 'spent';

export interface PresentedToken {
  grant: Grant;
  family: Family;
  standing: Standing;
  /** Absent if it has not been used, or is further back than its family remembers. */
  firstUse: Date | undefined;
  /** It is of a later generation than the database has, which has therefore gone back in time. */
  isAhead: boolean;
}

function format({ tenant }: Scope, secret: string, generation: number): string {
  return `${secret}~${generation}~${tenant.vault.derive('refresh token', secret, String(generation))}`;
}

function parse(scope: Scope, token: string): { secret: string; generation: number; hash: Buffer } | undefined {
  const [, secret, digits] = FORMAT.exec(token) ?? [];
  const generation = Number(digits);
  if (!secret || !hashesMatch(format(scope, secret, generation), token)) return undefined;
  return { secret, generation, hash: scope.tenant.vault.hash('refresh family', secret) };
}

function parseOwn(scope: Scope, token: string): NonNullable<ReturnType<typeof parse>> {
  const parts = parse(scope, token);
  if (!parts) throw new Error('a refresh token that Lintel had accepted is malformed');
  return parts;
}

export function firstRefreshToken(scope: Scope): string {
  return format(scope, randomSecret(), 1);
}

export function successorOf(scope: Scope, token: string): string {
  const { secret, generation } = parseOwn(scope, token);
  return format(scope, secret, generation + 1);
}

function standingOf({ tenant, clock }: Scope, firstUse: Date | undefined): Standing {
  const grace = tenant.refresh_grace_seconds;
  return firstUse && grace > 0 && secondsBetween(firstUse, clock()) < grace ? 'in grace' : 'spent';
}

export async function findRefreshToken(scope: Scope, token: string): Promise<PresentedToken | undefined> {
  const parts = parse(scope, token);
  const grant = parts && (await selectGrant(scope, { refresh_hash: parts.hash }));
  if (!parts || !grant?.family) return undefined;
  const { family } = grant;
  // A token was first used when its successor was issued.
  const firstUse = family.issuedAt[family.generation - parts.generation - 1];
  const standing = parts.generation === family.generation ? 'current' : standingOf(scope, firstUse);
  return { grant, family, standing, firstUse, isAhead: parts.generation > family.generation };
}

/** Why `findRefreshToken` found nothing. */
export function unknownRefreshToken(scope: Scope, token: string): Grounds {
  const cause = parse(scope, token)
    ? 'the tenant issued the refresh token, but it expired over a day ago, or its user or client was deleted'
    : FORMAT.test(token)
      ? 'the refresh token was issued by another tenant or installation, or has been altered'
      : 'what was sent has not the form of a refresh token: it is another kind of token, or was cut short';
  return { reason: 'refresh_token_unknown', cause };
}

export function reusedRefreshToken({ tenant, clock }: Scope, { firstUse, isAhead }: PresentedToken): Grounds {
  if (isAhead) {
    const cause = 'the refresh token is newer than the database, which must have been restored from a backup since';
    return { reason: 'refresh_token_reused', cause };
  }
  const when = firstUse ? describeTime(firstUse, clock()) : 'many rotations ago';
  const grace = `its grace window of ${tenant.refresh_grace_seconds} seconds`;
  return {
    reason: 'refresh_token_reused',
    cause: `the refresh token was first used ${when}, and came again after ${grace}`,
  };
}

/** Makes `token` its family's current one. It answers false if another request got there first. */
export function issueRefreshToken(
  scope: Scope,
  grantId: string,
  token: string,
  { claims, ...lifetimes }: Pick<Issue, 'ttl' | 'accessTtl'> & { claims: object },
): Promise<boolean> {
  const { generation, hash } = parseOwn(scope, token);
  return advanceFamily(scope, grantId, {
    ...lifetimes,
    generation,
    first: generation === 1 ? { hash, claims } : undefined,
  });
}

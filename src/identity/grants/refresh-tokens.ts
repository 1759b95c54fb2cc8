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

interface Parts {
  secret: string;
  generation: number;
}

export type Standing = 'current' | 'in grace' | 'spent';

export interface PresentedToken {
  value: string;
  grant: Grant;
  family: Family;
  standing: Standing;
  /** It is of a later generation than the database has, which has therefore gone back in time. */
  isAhead: boolean;
}

function format({ tenant }: Scope, secret: string, generation: number): string {
  return `${secret}~${generation}~${tenant.vault.derive('refresh token', secret, String(generation))}`;
}

function familyHash({ tenant }: Scope, secret: string): Buffer {
  return tenant.vault.hash('refresh family', secret);
}

function split(token: string): Parts | undefined {
  const [, secret, digits] = FORMAT.exec(token) ?? [];
  return secret ? { secret, generation: Number(digits) } : undefined;
}

function parse(scope: Scope, token: string): Parts | undefined {
  const parts = split(token);
  return parts && hashesMatch(format(scope, parts.secret, parts.generation), token) ? parts : undefined;
}

/** Only for a token that this request has made, or has found: its MAC is not checked again. */
function partsOfOwn(token: string): Parts {
  const parts = split(token);
  if (!parts) throw new Error('a refresh token that Lintel had accepted is malformed');
  return parts;
}

export function firstRefreshToken(scope: Scope): string {
  return format(scope, randomSecret(), 1);
}

export function successorOf(scope: Scope, { value }: PresentedToken): string {
  const { secret, generation } = partsOfOwn(value);
  return format(scope, secret, generation + 1);
}

function standingOf({ tenant, clock }: Scope, firstUse: Date | undefined): Standing {
  const grace = tenant.refresh_grace_seconds;
  return firstUse && grace > 0 && secondsBetween(firstUse, clock()) < grace ? 'in grace' : 'spent';
}

export async function findRefreshToken(scope: Scope, token: string): Promise<PresentedToken | undefined> {
  const parts = parse(scope, token);
  if (!parts) return undefined;
  const grant = await selectGrant(scope, {
    refresh_hash: familyHash(scope, parts.secret),
    generation: parts.generation,
  });
  if (!grant?.family) return undefined;
  const { family } = grant;
  // A token was first used when its successor was issued.
  const standing = parts.generation === family.generation ? 'current' : standingOf(scope, family.succeededAt);
  return { value: token, grant, family, standing, isAhead: parts.generation > family.generation };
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

export function reusedRefreshToken({ tenant, clock }: Scope, { family, isAhead }: PresentedToken): Grounds {
  if (isAhead) {
    const cause = 'the refresh token is newer than the database, which must have been restored from a backup since';
    return { reason: 'refresh_token_reused', cause };
  }
  const when = family.succeededAt ? describeTime(family.succeededAt, clock()) : 'many rotations ago';
  const grace = `its grace window of ${tenant.refresh_grace_seconds} seconds`;
  return {
    reason: 'refresh_token_reused',
    cause: `the refresh token was first used ${when}, and came again after ${grace}`,
  };
}

/** Makes `token`, which was made just now, its family's current one. It answers false if another request got there first. */
export function issueRefreshToken(
  scope: Scope,
  grantId: string,
  token: string,
  { claims, ...lifetimes }: Pick<Issue, 'ttl' | 'accessTtl'> & { claims: object },
): Promise<boolean> {
  const { secret, generation } = partsOfOwn(token);
  return advanceFamily(scope, grantId, {
    ...lifetimes,
    generation,
    first: generation === 1 ? { hash: familyHash(scope, secret), claims } : undefined,
  });
}

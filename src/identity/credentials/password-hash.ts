import { availableParallelism } from 'node:os';
import argon2 from 'argon2';
import { randomSecret } from '../../platform/vault.ts';
import { HashTurns } from './hash-turns.ts';
import { checksAllOf, matchesImported } from './imported/compute.ts';
import type { ImportedHash } from './imported/hash.ts';
import { faultOf, isCostly } from './imported/limits.ts';
import { fromStoredForm, IMPORTED } from './imported/stored-form.ts';

const COST = { type: argon2.argon2id, memoryCost: 19 * 1024, timeCost: 2, parallelism: 1 } as const;

const turns = new HashTurns(availableParallelism());

export function hashesInHand(): { running: number; waiting: number } {
  return turns.inHand;
}

/** The same password may arrive composed from one keyboard and decomposed from another. */
function normalized(password: string): string {
  return password.normalize('NFC');
}

export function hashPassword(password: string): Promise<string> {
  return turns.take(() => argon2.hash(normalized(password), COST));
}

/** Whether `hashPassword` could have made it. Should the cost ever change, this must go on taking the old one. */
export function isOwnHash(text: string): boolean {
  return /^\$argon2id\$v=19\$m=19456,(t=2,p=1|p=1,t=2)\$[A-Za-z\d+/]{22}\$[A-Za-z\d+/]{43}$/.test(text);
}

let decoy: Promise<string> | undefined;

/** Takes as long without a hash as with one. */
async function matchesOwn(hash: string | undefined, password: string): Promise<boolean> {
  decoy ??= hashPassword(randomSecret());
  const decoyHash = await decoy;
  const matches = await turns.takeForCheck(() => argon2.verify(hash ?? decoyHash, normalized(password)));
  return matches && Boolean(hash);
}

/** Nothing in the database is taken on trust: it may have been restored, edited, or written by another version. */
function importedOf(stored: string): ImportedHash | string {
  const hash = fromStoredForm(stored);
  return hash ? (faultOf(hash) ?? hash) : 'It is in no form that Lintel knows.';
}

/** Whether checking against it takes long enough that others must not be made to wait behind many such checks. */
export function isCostlyHash(stored: string | null | undefined): boolean {
  const hash = stored?.startsWith(IMPORTED) && importedOf(stored);
  return typeof hash === 'object' && isCostly(hash);
}

export interface Verdict {
  matches: boolean;
  /** Lintel's own hash of the password, which has matched an imported one. */
  replacement?: string;
  /** Why the stored hash was not computed. */
  fault?: string;
}

/** Every path costs one hash of Lintel's own, so no stored hash makes a known user answer faster than an unknown one. */
export async function verifyPassword(stored: string | null | undefined, password: string): Promise<Verdict> {
  if (!stored || isOwnHash(stored)) return { matches: await matchesOwn(stored || undefined, password) };
  const hash = importedOf(stored);
  if (typeof hash === 'string') return { matches: await matchesOwn(undefined, password), fault: hash };
  const compute = (): Promise<boolean> => matchesImported(hash, password);
  const matches = await (isCostly(hash) ? turns.takeCostly(compute) : turns.take(compute));
  // A slip in a part that was not checked would otherwise become the password, and lock its owner out.
  if (matches && checksAllOf(hash, password)) return { matches, replacement: await hashPassword(password) };
  await matchesOwn(undefined, password);
  return { matches };
}

import { networkOf } from '../../platform/addresses.ts';
import { DAY, MINUTE } from '../../platform/clock.ts';
import { type Grounds, Refusal } from '../../platform/errors.ts';
import { boundedQueue } from '../../platform/overload.ts';
import { Artifacts } from '../artifacts/index.ts';
import type { Scope } from '../scope.ts';
import {
  type Account,
  findByLogin,
  findByPhone,
  foldLogin,
  foldPhone,
  replaceHash,
  type User,
} from '../users/index.ts';
import { inCostlyTurn } from './costly-checks.ts';
import { type GuessLimit, refund, withinGuessLimits } from './guesses.ts';
import { requireMethod } from './methods.ts';
import { isCostlyHash, type Verdict, verifyPassword } from './password-hash.ts';

export const FAMILIAR_SECONDS = 180 * DAY;

export interface PasswordAttempt {
  login: string;
  /** The login is a phone number, not an email or a username. */
  isPhone?: boolean;
  password: string;
  address: string;
  /** The address is an authenticated app's server, which all of that app's users share. */
  isRelayed?: boolean;
  /** A random id that a browser keeps. */
  device?: string;
}

/** Browsers and networks from which a user's password has been given correctly. */
const familiar = new Artifacts<true>('FamiliarSource');

// Few enough at once that right passwords, counted until they are refunded, do not add up to a limit.
// One that finds no room is refused before its login is looked up or its guess counted.
const inTurn = boundedQueue('password checks', { atOnce: 4, maxWaiting: 200 });

async function accountOf(scope: Scope, { login, isPhone }: PasswordAttempt): Promise<Account | undefined> {
  if (!isPhone) return findByLogin(scope, login);
  const [account, another] = await findByPhone(scope, login, 'with a password');
  return another ? undefined : account;
}

/** Named by the epoch, so that knowing an old password leaves nobody familiar. */
function sourcesOf(user: User | undefined, { device, address }: PasswordAttempt): { device?: string; network: string } {
  const owner = `${user?.epoch} ${user?.id}`;
  return { ...(device && { device: `device ${device} ${owner}` }), network: `network ${networkOf(address)} ${owner}` };
}

/**
 * Limits count by the login as typed, so they treat an unknown user like a known one. Only unfamiliar sources share
 * the account's limit, so strangers cannot lock the owner out of a browser or network they have used; and one
 * subscriber cannot spend that limit alone.
 */
async function limitsFor(scope: Scope, account: Account | undefined, attempt: PasswordAttempt): Promise<GuessLimit[]> {
  const limit = (name: string, key: string[], max: number): GuessLimit => ({
    name: `wrong passwords ${name}`,
    key,
    max,
    windowSeconds: 15 * MINUTE,
  });
  const login = attempt.isPhone ? `phone ${foldPhone(attempt.login)}` : foldLogin(attempt.login);
  const { address } = attempt;
  const sources = sourcesOf(account?.user, attempt);
  if (sources.device && (await familiar.find(scope, sources.device))) {
    return [{ ...limit('for this login from this browser', [sources.device, login], 10), clearedBySuccess: true }];
  }
  const isFamiliarNetwork = await familiar.find(scope, sources.network);
  const pair = ['pair', login, networkOf(address, isFamiliarNetwork ? 64 : 48)];
  return [
    { ...limit('for this login from this address', pair, 10), clearedBySuccess: true },
    ...(isFamiliarNetwork ? [] : [limit('for this login from unfamiliar addresses', ['login', login], 30)]),
    ...(attempt.isRelayed
      ? []
      : [{ ...limit('from this address', ['address', networkOf(address)], 100), isByAddress: true }]),
  ];
}

function faultOf(account: Account | undefined, { fault }: Verdict): Grounds {
  // The login stays out of the cause: people type passwords there.
  if (!account) return { reason: 'user_unknown', cause: 'no one user has that login' };
  if (fault) return { reason: 'password_not_set', cause: `the user's stored password hash cannot be used. ${fault}` };
  return account.passwordHash
    ? { reason: 'password_wrong', cause: 'the password is wrong' }
    : { reason: 'password_not_set', cause: 'the user has no password' };
}

/** Forgets the wrong passwords that stand between the caller and this login, whose owner they have shown to be. */
export async function forgiveGuesses(scope: Scope, login: string): Promise<void> {
  const limits = await limitsFor(scope, undefined, { login, password: '', address: scope.caller.address ?? '' });
  await refund(
    scope,
    limits.map((limit) => ({ ...limit, clearedBySuccess: true })),
  );
}

/** An imported hash that matches gives way to Lintel's own. The password stays the same, so nobody is told. */
export async function tryPassword(scope: Scope, account: Account | undefined, password: string): Promise<Verdict> {
  const verdict = await verifyPassword(account?.passwordHash, password);
  if (account && verdict.replacement) await replaceHash(scope, account, verdict.replacement);
  return verdict;
}

async function verify(scope: Scope, account: Account | undefined, password: string): Promise<User> {
  const verdict = await tryPassword(scope, account, password);
  if (account && verdict.matches) return account.user;
  throw new Refusal('invalid_credentials', {
    ...faultOf(account, verdict),
    wording: { key: 'login.wrong' },
    userId: account?.user.id,
  });
}

/** Answers with the user whose password this is. Whether they may come in is for the gate. */
export async function checkPassword(scope: Scope, attempt: PasswordAttempt): Promise<User> {
  requireMethod(scope, 'password');
  async function check(account: Account | undefined): Promise<User> {
    const limits = await limitsFor(scope, account, attempt);
    return withinGuessLimits(scope, limits, { userId: account?.user.id }, () =>
      verify(scope, account, attempt.password),
    );
  }
  const { checked, owner } = await inTurn(async () => {
    const account = await accountOf(scope, attempt);
    const owner = `${scope.tenant.id} ${account?.user.id}`;
    return { owner, checked: isCostlyHash(account?.passwordHash) ? undefined : await check(account) };
  });
  // Read again after the wait, in which the hash may have been replaced.
  const user = checked ?? (await inCostlyTurn(owner, async () => check(await accountOf(scope, attempt))));
  for (const source of Object.values(sourcesOf(user, attempt)))
    await familiar.save(scope, source, true, FAMILIAR_SECONDS);
  return user;
}

import { mistyped } from '../../platform/errors.ts';
import { boundedQueue } from '../../platform/overload.ts';
import type { Scope } from '../scope.ts';
import type { Profile } from '../users/schema.ts';
import { hashPassword } from './password-hash.ts';

export const MAX_PASSWORD_LENGTH = 1024;

// A few at a time join the hashes of sign-ins, which therefore never wait behind a flood of sign-ups.
// There is room for a script that sends a minute's allowance of admin calls at once.
const inTurn = boundedQueue('new passwords', { atOnce: 3, maxWaiting: 1200 });

let common: Promise<Set<string>> | undefined;

/** Loaded on first use, and without the entries that the length rule refuses anyway. */
function commonPasswords(): Promise<Set<string>> {
  common ??= import('@zxcvbn-ts/language-common').then(
    ({ dictionary }) => new Set(dictionary['passwords-common'].filter(({ length }) => length >= 8)),
  );
  return common;
}

/** NIST SP 800-63B 3.1.1.2: a length and a blocklist, and no rules of composition. */
export async function hashNewPassword(
  { tenant }: Scope,
  password: string,
  { email, username }: Partial<Profile>,
): Promise<string> {
  const characters = [...password.normalize('NFC')];
  const folded = password.normalize('NFKC').toLowerCase();
  const min = tenant.password_min_length;
  if (characters.length < min) throw mistyped('password.too_short', { min });
  if (password.length > MAX_PASSWORD_LENGTH) throw mistyped('password.too_long', { max: MAX_PASSWORD_LENGTH });
  if (new Set(characters).size === 1 || (await commonPasswords()).has(folded)) throw mistyped('password.common');
  if ([email, username].some((login) => login?.toLowerCase() === folded)) throw mistyped('password.is_login');
  return inTurn(() => hashPassword(password));
}

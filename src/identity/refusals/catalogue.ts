import type { Reason } from '../../platform/errors.ts';
import type { Advice } from './reasons/advice.ts';
import { clientReasons } from './reasons/clients.ts';
import { loadReasons } from './reasons/load.ts';
import { ownCodes } from './reasons/own-codes.ts';
import { personReasons } from './reasons/people.ts';
import { protocolCodes } from './reasons/protocol-codes.ts';
import { tokenReasons } from './reasons/tokens.ts';

/** Those that are no code, and say more than one. */
export const EXACT_REASONS = { ...clientReasons, ...tokenReasons, ...personReasons };

export const REASONS = { ...ownCodes, ...protocolCodes, ...loadReasons, ...EXACT_REASONS };

declare module '../../platform/errors.ts' {
  interface Reasons extends Record<keyof typeof REASONS, unknown> {}
}

export function isReason(name: string): name is Reason {
  return Object.hasOwn(REASONS, name);
}

export function adviceOn(reason: string): Advice {
  const [title, mend] = REASONS[isReason(reason) ? reason : 'other'];
  return { title, mend };
}

import type { FieldChange } from '../../../identity/config/index.ts';
import type { Fields } from './calls.ts';

/** The fields in whose lists the order means something. */
const ORDERED = ['metadata', 'jwks', 'default_acr_values'];

function canonical(value: unknown, isOrdered: boolean): string {
  if (typeof value !== 'object' || value === null) return JSON.stringify(value);
  if (Array.isArray(value)) {
    const items = value.map((item) => canonical(item, isOrdered));
    return `[${isOrdered ? items : [...new Set(items)].sort()}]`;
  }
  const members = Object.entries(value).map(([name, one]) => `${JSON.stringify(name)}:${canonical(one, isOrdered)}`);
  return `{${members.sort()}}`;
}

function isSame(field: string, one: unknown, other: unknown): boolean {
  return canonical(one, ORDERED.includes(field)) === canonical(other, ORDERED.includes(field));
}

export function pick(fields: Fields, isWanted: (name: string) => boolean): Fields {
  return Object.fromEntries(Object.entries(fields).filter(([name, value]) => value !== undefined && isWanted(name)));
}

/** The fields of `wanted` that `present` does not have already. */
export function differing(wanted: Fields, present: Fields): Fields {
  return pick(wanted, (name) => !isSame(name, wanted[name], present[name]));
}

export function changesIn(names: string[], before: Fields, after: Fields): FieldChange[] {
  return names
    .filter((name) => !isSame(name, before[name], after[name]))
    .map((name) => ({ name, before: before[name], after: after[name] }));
}

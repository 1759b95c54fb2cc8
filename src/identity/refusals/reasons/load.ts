import type { Entries } from './advice.ts';

/** These are counted and logged, and not written down one by one, which would add to the load. */
export const loadReasons = {
  overloaded: [
    'Lintel overloaded',
    "Try again after the time in Retry-After. The process's log says what was full. If it goes on, check that PostgreSQL keeps up, and add replicas.",
  ],
} satisfies Entries;

#!/usr/bin/env node
// Starts Lintel on a Node that can run it. This file and its imports must themselves run on Node 20.
import { existsSync } from 'node:fs';
import { cacheCompiledCode } from './compile-cache.js';
import { missingMemorySettings, restartWithMemorySettings } from './memory.js';
import { rerunOnBundledNode, runsOnThisNode } from './runtime.js';

if (runsOnThisNode()) {
  restartWithMemorySettings();
  cacheCompiledCode();
  // A checkout runs its sources. Node strips no types below node_modules, so a package ships compiled code.
  const source = new URL('../src/cli/main.ts', import.meta.url);
  const isCheckout = existsSync(source) && !source.pathname.includes('/node_modules/');
  await import(isCheckout ? source.href : '../dist/cli/main.js');
} else {
  rerunOnBundledNode(missingMemorySettings());
}

import { existsSync } from 'node:fs';
import { parseEnv } from 'node:util';
import { StartError } from './errors.ts';
import { SETTING_NAMES } from './settings.ts';
import { readTextFile } from './text-file.ts';

export type Environment = Record<string, string | undefined>;

const ENTRY = /^(?:export +)?([\w.-]+)[ \t]*=[ \t]*(?!\s)(.*)$/;
const NOTHING_MORE = /^\s*(#|$)/;

/** Node's parser passes over what it cannot read, and a dropped allowlist would leave a door open. */
function refuseUnreadableLines(path: string, lines: string[]): void {
  let open: { quote: string; line: number } | undefined;
  for (const [index, line] of lines.entries()) {
    if (open) {
      const closing = line.indexOf(open.quote);
      if (closing === -1) continue;
      // Most likely the opening quote of another setting, which would be lost in this one's value.
      if (!NOTHING_MORE.test(line.slice(closing + 1))) break;
      open = undefined;
    } else if (line !== '' && !line.startsWith('#')) {
      const [, name = '', value] = ENTRY.exec(line) ?? [];
      if (value === undefined) throw new StartError(`Line ${index + 1} of ${path} is not of the form NAME=value.`);
      if (/^[“‘„].*[”’“]$/.test(value)) {
        throw new StartError(`Line ${index + 1} of ${path} has an editor's curly quotes. Use straight ones, or none.`);
      }
      const quote = /^["'`]/.exec(value)?.[0];
      if (!quote) continue;
      const closing = value.indexOf(quote, 1);
      if (closing === -1) open = { quote, line: index + 1 };
      else if (SETTING_NAMES.includes(name.replace(/_FILE$/, '')) && !NOTHING_MORE.test(value.slice(closing + 1))) {
        throw new StartError(
          `Line ${index + 1} of ${path} has text after its closing quote, which would be lost. ` +
            'Put the whole value in quotes of a kind that it does not contain.',
        );
      }
    }
  }
  if (open) throw new StartError(`Line ${open.line} of ${path} opens a quote that is never closed.`);
}

/** The process's variables, over those of the `.env` file if there is one. */
export function readEnvironment(path = '.env'): Environment {
  if (!existsSync(path)) return process.env;
  const lines = readTextFile(path, path)
    .split('\n')
    .map((line) => line.trim());
  refuseUnreadableLines(path, lines);
  // Compose and CI pass a variable that is not set as an empty one, which must not hide the file's.
  const set = Object.entries(process.env).filter(([, value]) => value !== '');
  return { ...parseEnv(lines.join('\n')), ...Object.fromEntries(set) };
}

import { readFileSync } from 'node:fs'

/** The fenced code blocks of one language in a Markdown file. */
export function snippetsOf (file: string, language: string): string[] {
  return Array.from(readFileSync(file, 'utf8').matchAll(new RegExp(`^\`\`\`${language}\\n(.*?)^\`\`\``, 'gms')), ([, code = '']) => code)
}

import { readFileSync } from 'node:fs'

/** The fenced code blocks of a Markdown file, in order. `language` is all that follows the opening fence. */
export function blocksOf (file: string): Array<{ language: string, code: string }> {
  return Array.from(readFileSync(file, 'utf8').matchAll(/^```([^\n]+)\n(.*?)^```/gms), ([, language = '', code = '']) => ({ language, code }))
}

export function snippetsOf (file: string, language: string): string[] {
  return blocksOf(file).filter(block => block.language === language).map(({ code }) => code)
}

/** What a link can name after `#`, as GitHub makes it of each heading. */
export function anchorsOf (file: string): string[] {
  return Array.from(readFileSync(file, 'utf8').matchAll(/^#+ (.*)$/gm), ([, heading = '']) => heading.toLowerCase().replace(/[^\w -]/g, '').replaceAll(' ', '-'))
}

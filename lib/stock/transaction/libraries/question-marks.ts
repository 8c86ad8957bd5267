/** For a library that writes each parameter as `?`. */
export function withQuestionMarks (text: string): string {
  return text.replace(/\$\d+/g, '?')
}

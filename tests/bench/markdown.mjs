/** Three significant digits, which is all that these figures are good for. */
export const figure = (value) => value.toLocaleString('en-US', { maximumSignificantDigits: 3 })

export function table(header, rows) {
  return [header, header.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n')
}

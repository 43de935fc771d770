// Seeded values that fit a JSON Schema, or nearly do.
import fc from 'fast-check'

const mostly = (usual, rare, odds) => fc.oneof({ arbitrary: usual, weight: odds }, { arbitrary: rare, weight: 1 })

const ANYTHING = fc.constantFrom(null, true, false, 0, -1, 1.5, 1e21, '', 'text', '7', [], [null], {}, { a: 1 })
/** JavaScript lists the names that are array indexes first, and Ajv reports the first that it meets. */
const UNKNOWN_NAME = fc.constantFrom('extra', '', 'Method', 'a/b~c', 'é"\\\n\u007f\u2028😀', '10', '2', '02', '-1')

const NEAR_FORMAT = {
  email: fc.constantFrom(
    ...['ana@example.com', "O'Neil+tag@mail.example.org", 'a.b@x-y.example', '1@2.3', 'a@localhost', 'a@-x.example'],
    ...['a..b@example.com', '.a@example.com', 'a@example.com.', 'é@example.com', 'a@b@example.com', 'a@example.com\n']
  ),
  'date-time': mostly(
    fc.constantFrom('2100-01-01T00:00:00.000Z', '2100-01-01t00:00:00-0300', '2096-02-29 10:00:00.1234567+05:30'),
    fc.constantFrom('', 'soon', '2100-02-29T00:00:00Z', '2100-01-01T24:00:00Z', '2100-01-01T00:00:00+24:00'),
    3
  )
}

function nearPattern(pattern) {
  const fitting = fc.stringMatching(new RegExp(pattern))
  const slip = fc.constantFrom(
    (text) => text.slice(1),
    (text) => `${text}0`,
    (text) => `${text}\n`,
    (text) => text.toUpperCase(),
    (text) => text.replaceAll('-', ''),
    (text) => text.replace(/.$/, 'g'),
    (text) => text.replaceAll('-4', '-1')
  )
  return mostly(fitting, fc.tuple(slip, fitting).map(([change, text]) => change(text)), 3)
}

/** Lengths count code points. The few wide ones keep the longest text inside a body's limit. */
function nearLength(limit) {
  return fc
    .tuple(fc.constantFrom('aaa', 'é世😀', '😀😀😀'), fc.constantFrom(limit - 1, limit, limit + 1))
    .map(([start, length]) => start + 'x'.repeat(length - 3))
}

function nearText({ enum: allowed, pattern, format, maxLength }) {
  if (allowed) return mostly(fc.constantFrom(...allowed), fc.constantFrom('', allowed[0].slice(1)), 9)
  if (pattern) return nearPattern(pattern)
  const usual = NEAR_FORMAT[format] ?? fc.constantFrom('', 'a', 'two words', 'é😀', '\u0000"\\')
  return maxLength ? mostly(usual, nearLength(maxLength), 3) : usual
}

function nearObject({ properties = {}, required = [] }) {
  const members = Object.entries(properties).map(([name, schema]) => {
    const present = near(schema).map((value) => [[name, value]])
    return mostly(present, fc.constant([]), required.includes(name) ? 15 : 1)
  })
  const unknown = fc.array(fc.tuple(UNKNOWN_NAME, ANYTHING), { minLength: 1, maxLength: 3 })
  return fc
    .tuple(fc.boolean(), mostly(fc.constant([]), unknown, 9), ...members)
    .map(([backwards, ...entries]) => Object.fromEntries(backwards ? entries.flat().reverse() : entries.flat()))
}

const NEAR_TYPE = {
  object: nearObject,
  string: nearText,
  array: ({ items, maxItems }) =>
    fc.array(items ? near(items) : ANYTHING, { maxLength: (maxItems ?? 1) + 2, size: 'max' }),
  integer: ({ minimum, maximum }) => fc.integer({ min: minimum - 1, max: maximum + 1 }),
  number: () => fc.constantFrom(4001, -32603, 0.5),
  boolean: () => fc.boolean()
}

export function near(schema) {
  return schema.type ? mostly(NEAR_TYPE[schema.type](schema), ANYTHING, 12) : ANYTHING
}

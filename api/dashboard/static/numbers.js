// Numbers as people type them. Text that could mean two different numbers is refused.

const NUMBER = /^([+-]?(?:\d+[.,]?\d*|[.,]\d+))(?:e([+-]?\d{1,3}))?$/;
const MAYBE_THOUSANDS = /^[+-]?[1-9]\d{0,2},\d{3}$/;
const FULL_WIDTH_OFFSET = 0xfee0;
const WRITTEN = String.raw`-?\d+(?:\.\d+)?(?:e[+-]?\d+)?`;
const FREQUENCIES = new RegExp(`(?:${WRITTEN} to )?${WRITTEN} ([kMG]?)Hz|(?<=not )${WRITTEN}`, "g");
const PREFIXES = { k: 3, M: 6, G: 9 };

/** Word processors change the minus sign, and East Asian keyboards type full-width characters. */
const plain = (text) =>
  text
    .replace(/[\u2010-\u2013\u2212]/g, "-")
    .replace(/[\uff01-\uff5e]/g, (wide) => String.fromCharCode(wide.charCodeAt(0) - FULL_WIDTH_OFFSET))
    .trim()
    .toLowerCase();

/** The number in `text`, times 10 ** `exponent`. The text may end with `unit`. */
export function parseNumber(text, unit = "", exponent = 0) {
  let bare = plain(text);
  if (unit && bare.endsWith(unit.toLowerCase())) bare = bare.slice(0, -unit.length).trim();
  const [, digits, power = 0] = NUMBER.exec(bare) ?? [];
  const value = Number(`${digits?.replace(",", ".")}e${Number(power) + exponent}`);
  if (!Number.isFinite(value)) throw new Error(`must be a number${unit && ` in ${unit}`}${text.trim() && `, not “${text.trim()}”`}`);
  if (MAYBE_THOUSANDS.test(digits)) {
    throw new Error(`“${digits}” can mean ${digits.replace(",", ".")} or ${digits.replace(",", "")}; type one of these`);
  }
  return value;
}

/** The inverse of `parseNumber`, rounded. A whole number keeps all its digits. */
export function formatNumber(value, exponent = 0, digits = 12) {
  const scaled = value / 10 ** exponent;
  return String(Number.isInteger(scaled) ? scaled : +scaled.toPrecision(digits));
}

/** Converts the frequencies in the daemon's text to `unit`. A number after "not" is in Hz unless it has a unit. */
export function withFrequenciesIn(text, unit, exponent) {
  return text.replace(FREQUENCIES, (part, prefix) => {
    const convert = (number) => formatNumber(Number(number), exponent - (PREFIXES[prefix] ?? 0));
    return part.replace(new RegExp(WRITTEN, "g"), convert).replace(/[kMG]?Hz/, unit);
  });
}

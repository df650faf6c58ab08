// Takes valid JSON apart without parsing its values. Ruby tells 1.0 from 1, and its integers have no limit.

const TOKEN = /"[^"\\]*(?:\\.[^"\\]*)*"|[[\]{},:]/g;

/** The text of each item of an array, or of each name and value of an object in turn. */
export function partsOf(json: string): string[] {
  const parts: string[] = [];
  let depth = 0;
  let start = json.search(/\S/) + 1;
  for (const { 0: token, index } of json.matchAll(TOKEN)) {
    if (token === "[" || token === "{") depth++;
    else if (token[0] !== '"') {
      if (depth === 1) {
        parts.push(json.slice(start, index).trim());
        start = index + 1;
      }
      if (token === "]" || token === "}") depth--;
    }
  }
  return parts.filter(Boolean);
}

/** The text of one value of an object. */
export function memberOf(json: string, name: string): string | undefined {
  const parts = partsOf(json);
  return parts.findLast((_, index) => index % 2 === 1 && JSON.parse(parts[index - 1]!) === name);
}

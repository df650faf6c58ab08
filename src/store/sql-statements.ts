const ENDING_WORD = /\b(commit|end|abort|rollback)\b/i;
const COMMENTS_AND_QUOTES =
  /--.*|\/\*[\s\S]*?\*\/|\be'(?:[^'\\]|\\[\s\S]|'')*'|'[^']*'|"[^"]*"|(?<![\w$])(\$[\p{L}\w]*\$)[\s\S]*?\1/giu;
// "rollback to" a savepoint leaves the transaction open.
const ENDING = /(^|;)\s*(commit|abort|rollback(?!(\s+(transaction|work))?\s+to\b))\b/i;
const END = /(^|;)\s*end\b/i;

/** Whether one of the statements in `sql` commits or rolls back. */
export function endsTransaction(sql: string): boolean {
  if (!ENDING_WORD.test(sql)) return false;
  const bare = sql.replace(COMMENTS_AND_QUOTES, " ");
  // END also closes the body of a trigger or a function.
  return ENDING.test(bare) || (END.test(bare) && !/\bcreate\b[\s\S]*\bbegin\b/i.test(bare));
}

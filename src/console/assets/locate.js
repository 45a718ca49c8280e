// Where in a YAML text a refusal belongs.

/** @param {string} line */
function indentation(line) {
  return line.length - line.trimStart().length;
}

/** Follows a path such as `filter_criteria[1].server` as far as the block style allows.
 * @param {string} text @param {string} field @param {string} message @returns {number | null} the line, from 0 */
export function locate(text, field, message) {
  const named = message.match(/at line (\d+)/);
  if (named) return Number(named[1]) - 1;
  const lines = text.split("\n");
  let [found, start, end] = [/** @type {number | null} */ (null), 0, lines.length];
  for (const step of field.match(/[^.[\]]+/g) ?? []) {
    const isIndex = /^\d+$/.test(step);
    const filled = [...lines.keys()].slice(start, end).filter((index) => !/^\s*(#|$)/.test(lines[index]));
    const depth = indentation(lines[filled[0]] ?? "");
    const siblings = filled.filter((index) => indentation(lines[index]) <= depth && lines[index].trimStart().startsWith("-") === isIndex);
    const position = isIndex ? Number(step) : siblings.findIndex((index) => lines[index].trimStart().startsWith(`${step}:`));
    if (siblings[position] === undefined) break;
    [found, end] = [siblings[position], siblings[position + 1] ?? end];
    // The first key of an item stands on the line of its dash.
    if (isIndex) lines[found] = lines[found].replace("-", " ");
    start = isIndex ? found : found + 1;
  }
  return found;
}

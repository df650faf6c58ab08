import MarkdownIt, { type Token } from "markdown-it";
import { make } from "../dom.js";

const parser = new MarkdownIt({ html: false, linkify: true });
/** A note's headings come below those of its page. */
const HEADING_SHIFT = 2;

/** It builds elements from the tokens, so no text is ever parsed as HTML. */
export function renderMarkdown(text: string): DocumentFragment {
  const fragment = document.createDocumentFragment();
  append(fragment, parser.parse(text, {}));
  return fragment;
}

function append(root: ParentNode, tokens: Token[]): void {
  const open = [root];
  for (const token of tokens.filter(({ hidden }) => !hidden)) {
    if (token.nesting < 0) open.pop();
    else if (token.type === "inline") append(open.at(-1)!, token.children!);
    else {
      const node = toNode(token);
      open.at(-1)!.append(node);
      if (token.nesting > 0) open.push(node as HTMLElement);
    }
  }
}

function toNode(token: Token): HTMLElement | string {
  const { type, tag, content } = token;
  if (type === "softbreak") return "\n";
  if (type === "code_inline") return make("code", {}, content);
  if (type === "fence" || type === "code_block") return make("pre", {}, make("code", {}, content));
  if (type === "link_open") return link(token.attrGet("href"), token.attrGet("title"));
  // Loading it would tell its host who reads the note.
  if (type === "image") return Object.assign(link(token.attrGet("src"), null), { textContent: content || "image" });
  if (tag === "") return content;
  if (type === "heading_open") return document.createElement(`h${Math.min(6, Number(tag[1]) + HEADING_SHIFT)}`);
  const element = document.createElement(tag);
  const [start, style] = [token.attrGet("start"), token.attrGet("style")];
  if (start !== null) element.setAttribute("start", String(start));
  if (style !== null) element.style.textAlign = String(style).replace("text-align:", "");
  return element;
}

function link(target: unknown, title: unknown): HTMLElement {
  const href = String(target);
  const scheme = /^([^/?#]*):/.exec(href)?.[1]?.toLowerCase();
  if (scheme !== undefined && !["http", "https", "mailto"].includes(scheme)) return make("span");
  return make("a", {
    href,
    rel: "noreferrer",
    ...(!href.startsWith("#") && { target: "_blank" }),
    ...(title ? { title: String(title) } : {}),
  });
}

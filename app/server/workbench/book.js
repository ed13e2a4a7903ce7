// The tab that prices a book: a file goes to the service, and comes back as a download.

import { byId, html, note } from "./dom.js";
import { counted } from "./numbers.js";
import { queryForm } from "./query.js";
import { latestOnly, send } from "./service.js";

const query = queryForm("batch/csv", "book");
const nextSignal = latestOnly();
let book;
let address;

async function download(reply, name, verb) {
  const priced = await reply.blob();
  URL.revokeObjectURL(address);
  address = URL.createObjectURL(priced);
  const file = `${name.replace(/\.\w+$/, "")}-${verb}.${priced.type.startsWith("text/") ? "csv" : "xlsx"}`;
  return html("a", { href: address, download: file }, `Download ${file}`);
}

export async function priceBook(file = book) {
  const signal = nextSignal();
  const [output, parameters] = [byId("book-output"), query.read()];
  const verb = parameters.has("solve") ? "solved" : "priced";
  book = file;
  byId("book-problem").textContent = file ? "" : "Choose a file first.";
  if (!file) return;
  byId("book-name").textContent = file.name;
  output.replaceChildren(note(`Working on ${file.name}…`));
  try {
    const reply = await send(`batch/csv?${parameters}`, file, "application/octet-stream", signal);
    const [priced, failed] = ["Priced", "Failed"].map((name) => Number(reply.headers.get(`X-Rows-${name}`)));
    const link = await download(reply, file.name, verb);
    const advice = `${failed ? "The column result_error says why each failed. " : ""}Any warnings are in the column result_warnings.`;
    output.replaceChildren(html("p", { class: "large" }, `${counted(priced, "row")} ${verb}, ${failed} failed`), note(advice), link);
    link.click();
  } catch (problem) {
    if (signal.aborted) return;
    output.replaceChildren();
    byId("book-problem").textContent = problem.message;
  }
}

byId("book-options").append(query.node);
byId("book").onsubmit = (event) => {
  event.preventDefault();
  priceBook();
};

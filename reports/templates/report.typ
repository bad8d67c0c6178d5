// Every string comes from blocks.json, so none of it is read as markup.
#let blocks = json("blocks.json")
#set document(title: blocks.at(0).text, date: none)
#set page(paper: "a4", margin: (x: 1.8cm, y: 1.3cm), numbering: "1")
#set text(font: ("Libertinus Serif", "New Computer Modern Math", "DejaVu Sans Mono"), size: 10pt, lang: "en")
#show heading: set block(above: 1.5em, below: 0.9em)
#show raw: set text(size: 7.5pt)

// Lets a long word break, so that it stays on the page.
#let breakable(words) = words.replace(regex("\\S{24}"), word => word.text + "\u{200b}")
#let caption(words) = text(size: 9pt, fill: luma(70), breakable(words))
#let cell(words) = if words == "disagrees" or words.starts-with("fail ") {
  text(fill: rgb("a63d00"), weight: "bold", words)
} else { breakable(words) }

#for item in blocks {
  if item.kind == "title" {
    heading(level: 1, breakable(item.text))
  } else if item.kind == "heading" {
    heading(level: 2, breakable(item.text))
  } else if item.kind == "paragraph" {
    par(breakable(item.text))
  } else if item.kind == "note" {
    par(caption(item.text))
  } else if item.kind == "formula" {
    align(center, item.text)
  } else if item.kind == "bullets" {
    block(width: 100%, inset: 9pt, fill: rgb("f2f7fb"), list(..item.rows.map(breakable)))
  } else if item.kind == "code" {
    block(width: 100%, inset: 8pt, fill: luma(246), raw(item.text, block: true))
  } else if item.kind == "figure" {
    block(breakable: false, above: 1.4em, below: 1.4em, {
      // At this width, two figures of a scan fit on a page.
      align(center, image("figures/" + item.name + ".pdf", width: 90%))
      caption(item.caption)
    })
  } else if item.kind == "table" {
    block(above: 1.4em, below: 0.5em, sticky: true, caption(item.caption))
    block(breakable: false, text(size: 8pt, table(
      columns: item.prose.map(prose => if prose { 1fr } else { auto }),
      inset: (x: 4pt, y: 2.8pt),
      stroke: (_, row) => (bottom: if row == 0 { 0.7pt } else { 0.3pt + luma(215) }),
      table.header(..item.header.map(name => strong(name))),
      ..item.rows.flatten().map(cell),
    )))
  }
}

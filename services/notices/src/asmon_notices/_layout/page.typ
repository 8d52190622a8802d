// The layout of every document. All text arrives as strings in JSON, so none of it is ever read as markup.
#let data = json(bytes(sys.inputs.data))
#let ink = rgb("#16324f")
#let quiet = luma(85)

#set document(title: data.title + " " + data.number, author: data.office)
#set text(font: ("Libertinus Serif", "Noto Sans CJK JP"), size: 10.5pt, lang: "en", region: "gb", number-width: "tabular")
#set par(spacing: 0.9em)
#set page(
  paper: "a4",
  margin: (x: 20mm, top: 25mm, bottom: 22mm),
  header: align(center, text(9pt, weight: "bold", fill: rgb("#a4262c"), data.banners.join(linebreak()))),
  footer: context text(8.5pt, fill: quiet)[
    #data.title #data.number #h(1fr) Page #counter(page).display("1 of 1", both: true)
  ],
)
#show heading: set text(11.5pt, fill: ink)
#show heading: set block(above: 1.4em, below: 0.7em)

// Lets a name that is too long for its column break anywhere.
#let breakable(cell) = cell.replace(regex("\\S{22,}"), word => word.text.clusters().join("\u{200b}"))

#let listing(it) = {
  set text(9.5pt)
  let count = it.header.len()
  let wide = if count == 2 { 1 } else if it.align.at(2) == "l" { 2 } else { 0 }
  let rule = table.hline(stroke: 0.3pt + luma(190))
  table(
    columns: range(count).map(n => if n == wide { 1fr } else { auto }),
    align: it.align.map(side => if side == "r" { right } else { left }),
    stroke: none,
    inset: (x: 5pt, y: 4pt),
    table.header(..it.header.map(cell => table.cell(fill: ink, text(fill: white, weight: "bold", cell)))),
    ..for (row, note) in it.rows.zip(it.notes) {
      row.map(cell => table.cell(breakable: false, breakable(cell)))
      if note != "" {
        (table.cell(colspan: count, inset: (x: 5pt, top: 0pt, bottom: 5pt), text(8.5pt, fill: quiet, breakable(note))),)
      }
      (rule,)
    },
    ..it.total.map(cell => table.cell(fill: luma(240), strong(cell))),
  )
}

#text(9.5pt, tracking: 0.08em, fill: quiet)[WHOLESALE ELECTRICITY SPOT MARKET] \
#text(13pt, weight: "bold", fill: ink, data.office)
#v(-0.4em)
#line(length: 100%, stroke: 1pt + ink)
#v(0.5em)
#text(19pt, weight: "bold", fill: ink, data.title) \
#text(fill: quiet, data.authority)
#v(0.4em)
#grid(
  columns: (auto, 1fr),
  column-gutter: 1.5em,
  row-gutter: 0.6em,
  ..for (name, value) in data.facts { (text(fill: quiet, name), breakable(value)) },
)
#v(0.6em)

#for it in data.blocks {
  if it.kind == "heading" {
    heading(it.text)
  } else if it.kind == "table" {
    listing(it)
  } else if it.kind == "sum" {
    block(width: 100%, fill: rgb("#eef2f7"), inset: 9pt, text(12pt)[#it.text #h(1fr) #strong(it.amount)])
  } else if it.kind == "quote" {
    block(inset: (left: 10pt, y: 3pt), stroke: (left: 1.5pt + luma(190)), breakable(it.text))
  } else {
    par(justify: true, text(if it.kind == "small" { 8.5pt } else { 10.5pt }, it.text))
  }
}

#v(1em)
#strong(data.signature)

#if data.basis.len() > 0 {
  block(breakable: false, above: 1.4em, width: 100%, stroke: (top: 0.3pt + luma(190)), inset: (top: 8pt), {
    set text(8.5pt, fill: quiet)
    data.basis.join(linebreak())
  })
}

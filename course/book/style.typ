// The look of the book. It uses only the fonts that come with Typst.

#let accent = rgb("#1f4e79")
#let rule = 0.5pt + luma(150)
#let horizontalrule = line(length: 100%, stroke: rule)

// Centre something at its natural width, or shrink it if that is too wide.
#let fitted(body) = layout(room => {
  let width = measure(body).width
  align(center, if width <= room.width { body } else {
    scale(room.width / width * 100%, reflow: true, box(width: width, body))
  })
})

#let displayed(number, body) = block(width: 100%, breakable: false, above: 1em, below: 1em, grid(
  columns: (1fr, auto),
  align: horizon,
  fitted(body),
  if number != none { pad(left: 1em)[(#number)] },
))

// A figure is as large as on a screen, unless the page is too small for that.
#let plot(file, alt: none) = align(center, layout(room => {
  let natural = measure(image(file))
  image(file, alt: alt, width: natural.width * calc.min(0.72, room.width / natural.width))
}))

#let captioned(file, alt, caption) = block(width: 100%, breakable: false, above: 1.2em, below: 1.4em, {
  plot(file, alt: alt)
  pad(x: 1.5em, text(size: 9.5pt, caption))
})

// A table of results stays on one page, unless it would fill half of it.
#let results(body) = fitted({
  set text(size: 10pt)
  set table(inset: (x: 5pt, y: 2.5pt), stroke: none)
  context block(stroke: (y: rule), inset: (y: 2pt), breakable: measure(body).height > 12cm, body)
})

#let running-head = context {
  let openings = query(heading.where(level: 1).or(heading.where(level: 2)))
  let begun = openings.filter(opening => opening.location().page() <= here().page())
  if begun != () and begun.last().location().page() < here().page() {
    align(right, text(size: 9pt, style: "italic", begun.last().body))
  }
}

#let book(body) = {
  set document(title: "Power-system state estimation", author: "The sepy course authors")
  set text(size: 11pt, lang: "en", region: "gb")
  set page(paper: "a4", margin: (x: 2.4cm, y: 2.6cm))

  page(context {
    v(1fr)
    text(size: 30pt, fill: accent, weight: "bold", document.title)
    parbreak()
    text(size: 15pt)[A graduate course, by the sepy course authors]
    v(2fr)
    [
      This book is set from the course's Jupyter notebooks, with the outputs that they store.
      The widgets, at which the text says *Predict first*, and the self-checks of the exercises
      need JupyterLab: `python course/run.py` opens it. In an exercise, replace each `...` with
      your own work. The worked solutions are in the folder `solutions`, and a footnote names any
      other file of the course that the text refers to.
    ]
  })

  set page(numbering: "1", header: running-head)
  set par(justify: true)
  set math.mat(column-gap: 0.8em)
  show link: set text(fill: accent)
  show heading: set text(fill: accent, hyphenate: false)
  show heading: set par(justify: false)
  show heading: set block(above: 1.5em, below: 0.9em)
  show heading.where(level: 1): part => page(align(center + horizon, text(size: 26pt, part.body)))
  show heading.where(level: 2): set text(size: 20pt)
  show heading.where(level: 2): chapter => pagebreak(weak: true) + chapter
  show heading.where(level: 3): set text(size: 13.5pt)

  show raw.where(block: true): set text(size: 8pt)
  show raw.where(block: true): set par(justify: false)
  show raw.where(block: true): code => block(
    width: 100%,
    inset: 6pt,
    breakable: code.text.split("\n").len() > 14,
    ..if code.lang == "output" { (stroke: (left: rule), above: 0.6em) } else { (fill: luma(245)) },
    code,
  )
  set table(stroke: (_, y) => (bottom: 0.3pt + luma(200)))
  set table.hline(stroke: rule)
  show table: set text(size: 0.9em)
  show table: set par(justify: false)
  show table: cells => {
    show raw: name => { // a long name may break in a narrow column
      show regex("[._(]+"): mark => mark + sym.zws
      name
    }
    cells
  }

  show outline.entry.where(level: 1): set block(above: 1.6em)
  show outline.entry.where(level: 1): set text(size: 13pt, fill: accent, weight: "bold")
  show outline.entry.where(level: 2): set block(above: 1em)
  show outline.entry.where(level: 2): set text(weight: "bold")
  text(size: 20pt, fill: accent, weight: "bold")[Contents]
  outline(title: none, depth: 3, indent: 1em)
  body
}

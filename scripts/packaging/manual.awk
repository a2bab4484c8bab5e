# Turns texts of --help, each after a line "@command WORDS", into one manual page.
# The variables name, summary and version describe the program.

function escaped(text) {
  gsub(/\\/, "\\e", text)
  gsub(/-/, "\\-", text)
  while (sub(/`/, "\\fB", text)) sub(/`/, "\\fR", text)
  gsub(/'/, "\\(aq", text)
  return (text ~ /^\./ ? "\\&" : "") text
}

function trimmed(text) {
  gsub(/^ +| +$/, "", text)
  return text
}

# Turns "-p,--port N REQUIRED" into bold names and an italic value, and the rest into `notes`.
function tag_of(text,    names, value) {
  notes = ""
  if (match(text, / Excludes: /)) {
    notes = " Not with " substr(text, RSTART + RLENGTH) "."
    text = substr(text, 1, RSTART - 1)
  }
  if (sub(/ REQUIRED/, "", text)) notes = " Required." notes
  if (match(text, /=[^ ]+/)) {
    notes = " The default is " substr(text, RSTART + 1, RLENGTH - 1) "." notes
    sub(/=[^ ]+/, "", text)
  }
  gsub(/[{]false[}]/, "", text)
  names = value = text
  sub(/ .*/, "", names)
  value = trimmed(substr(value, length(names) + 1))
  if (names !~ /^-/) return "\\fI" escaped(names) "\\fR"
  names = escaped(names)
  gsub(/,/, "\\fR, \\fB", names)
  return "\\fB" names "\\fR" (value == "" ? "" : " \\fI" escaped(value) "\\fR")
}

# An entry's text may be on a line after its tag, so it is kept until something else begins.
function end_entry() {
  # The widest tag that shares a line with its text has only one space after it.
  if (words == "" && substr(tag, 28, 1) == " ") {
    words = substr(tag, 29)
    tag = substr(tag, 1, 27)
  }
  if (tag != "" && !(commands > 1 && tag ~ /^-h,/)) {
    entries = entries ".TP\n" tag_of(tag) "\n"
    entries = entries escaped(trimmed(words (words ~ /(^|\.)$/ ? "" : ".") notes)) "\n"
  }
  tag = words = ""
}

function end_command() {
  end_entry()
  if (commands == 1) {
    printf ".SH SYNOPSIS\n%s.SH DESCRIPTION\n%s", usage, prose
    if (entries != "") printf ".SH OPTIONS\n%s", entries
  } else if (commands > 1) {
    if (commands == 2) print ".SH COMMANDS"
    printf ".SS \"%s\"\n%s.PP\n%s%s", escaped(command), usage, prose, entries
  }
  printf "%s", footer
  usage = prose = entries = footer = list = ""
}

BEGIN {
  printf ".TH %s 1 \"\" \"Skerry %s\" \"Skerry Manual\"\n", escaped(toupper(name)), version
  print ".nh\n.ad l"
  printf ".SH NAME\n%s \\- %s\n", escaped(name), escaped(summary)
}

/^@command / {
  end_command()
  command = substr($0, length("@command ") + 1)
  ++commands
  next
}

/^Usage: / {
  usage = usage (usage == "" ? "" : ".br\n") "\\fB" escaped(command) "\\fR"
  usage = usage escaped(substr($0, length("Usage: " command) + 1)) "\n"
  next
}

/^ *(Options|Positionals|Subcommands):$/ {
  end_entry()
  list = $1
  next
}

/^\[Option Group: / {
  end_entry()
  gsub(/^\[Option Group: |\]$/, "")
  entries = entries (commands == 1 ? ".SS " : ".PP\n") escaped($0) "\n"
  next
}

/^ *$/ {
  end_entry()
  next
}

# Each gets a section of its own.
list == "Subcommands:" && /^ / { next }

list != "" && /^      / {
  words = trimmed(words " " trimmed($0))
  next
}

list != "" && /^ / {
  end_entry()
  tag = trimmed($0)
  if (match(tag, /  +/)) {
    words = substr(tag, RSTART + RLENGTH)
    tag = substr(tag, 1, RSTART - 1)
  }
  next
}

entries == "" && tag == "" {
  prose = prose escaped($0) ($0 ~ /[^.]$/ && commands > 1 ? "." : "") "\n"
  next
}

{
  end_entry()
  list = ""
  footer = footer (footer == "" ? ".PP\n" : ".br\n") escaped($0) "\n"
}

END {
  end_command()
  print ".SH \"SEE ALSO\""
  if (name != "skerry") print ".BR skerry (1)" (name == "xseg" ? "" : ",")
  if (name != "xseg") print ".BR xseg (1)"
  print ".PP\nThe whole manual starts at\n.I share/doc/skerry/README.md"
  print "under the prefix of the installation, which for the package is\n.IR /usr ."
}

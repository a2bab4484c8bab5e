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

# Turns "-p, --port N" or "-o name=N" into bold names and an italic value.
function tag_of(text,    value) {
  if (text !~ /^-/) return "\\fI" escaped(text) "\\fR"
  if (match(text, /[ =][A-Z].*/)) {
    value = "\\fR" substr(text, RSTART, 1) "\\fI" escaped(substr(text, RSTART + 1))
    text = substr(text, 1, RSTART - 1)
  }
  text = escaped(text)
  gsub(/, /, "\\fR, \\fB", text)
  return "\\fB" text value "\\fR"
}

# An entry's text may go on over further lines, so it is kept until something else begins. The
# heading of its group is kept until there is an entry to show.
function end_entry() {
  if (tag != "" && !(commands > 1 && tag ~ /^-[hV],/)) {
    entries = entries heading ".TP\n" tag_of(tag) "\n" escaped(words) "\n"
    heading = ""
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

usage != "" && after_blank && /^[A-Z].*:$/ {
  list = $0
  heading = (commands == 1 ? ".SS " : ".PP\n") escaped(substr($0, 1, length($0) - 1)) "\n"
  if (list == "Options:" && entries == "") heading = ""
  after_blank = 0
  next
}

{ after_blank = /^ *$/ }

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
  prose = prose escaped($0) "\n"
  next
}

{
  end_entry()
  list = ""
  footer = footer (footer == "" ? ".PP\n" : "") escaped($0) "\n"
}

END {
  end_command()
  print ".SH \"SEE ALSO\""
  if (name != "skerry") print ".BR skerry (1)" (name == "xseg" ? "" : ",")
  if (name != "xseg") print ".BR xseg (1)"
  print ".PP\nThe whole manual starts at\n.I share/doc/skerry/README.md"
  print "under the prefix of the installation, which for the package is\n.IR /usr ."
}

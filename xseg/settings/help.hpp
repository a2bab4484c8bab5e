#pragma once

// --help. scripts/packaging/manual.awk turns this layout into a man page.

#include <string>
#include <string_view>
#include <vector>

#include "xseg/settings/manifest.hpp"

namespace xseg {

// `command` is how the user starts the program, such as "xseg plug". A setting with no help text
// is not shown.
std::string help_text(std::string_view command, const Manifest& manifest);

// The setting's help, and then a sentence for each rule that it has, and one if SIGHUP reads its
// file. Rules about settings that `manifest` lacks are left out.
std::string description_of(const Setting& setting, const Manifest& manifest);

// The setting's default, without the parentheses around one that is only described.
std::string default_text_of(const Setting& setting);

// Breaks `text` into lines of at most 100 columns. Lines after the first are indented, and the
// first is taken to begin at that column too.
std::string wrapped(std::string_view text, size_t indent);

}  // namespace xseg

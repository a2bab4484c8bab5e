#include "xseg/settings/help.hpp"

#include <algorithm>
#include <array>
#include <utility>

#include <fmt/format.h>

namespace xseg {
namespace {

constexpr size_t kHelpWidth = 100;
constexpr size_t kTextColumn = 30;

std::string help_row(const Setting& setting, const Manifest& manifest) {
  std::string label = setting.letter == 0 ? "  " : fmt::format("  -{}, ", setting.letter);
  label += setting.flag();
  if (setting.form != Setting::Form::kPositional && setting.type.needs_value()) {
    label += setting.form == Setting::Form::kOption ? '=' : ' ';
    label += setting.type.placeholder;
  }
  std::vector<std::string> notes{setting.type.range_text(), default_text_of(setting)};
  if (!notes[1].empty() && setting.default_value != types::kRequired)
    notes[1].insert(0, "default: ");
  if (setting.reload == Reload::kRestart) notes.emplace_back("SIGHUP cannot change it");
  if (setting.restarts_to_toggle) notes.emplace_back("SIGHUP cannot add or remove it");
  std::erase(notes, "");
  std::string text = description_of(setting, manifest);
  if (!notes.empty()) text += fmt::format(" [{}]", fmt::join(notes, "; "));
  if (label.size() + 2 > kTextColumn) label += '\n' + std::string(kTextColumn, ' ');
  return fmt::format("{:{}}{}\n", label, kTextColumn, wrapped(text, kTextColumn));
}

// A line for each placeholder that does not explain itself, and that one of the settings uses.
std::string placeholder_notes(const std::vector<const Setting*>& settings) {
  constexpr std::array<std::pair<std::string_view, std::string_view>, 3> kNotes{
      {{"SIZE", "is in bytes, or has k, m, g or t after it"},
       {"TIME", "is in seconds, as 2, 0.5 or 2s, or is written as 500ms"},
       {"PLACE", "is HOST, HOST:PORT or [IPv6]:PORT, or a port alone, which is on loopback"}}};
  std::string text;
  for (const auto& note : kNotes) {
    const auto uses = [&](const Setting* setting) {
      return setting->type.placeholder.find(note.first) != std::string_view::npos;
    };
    if (std::ranges::any_of(settings, uses))
      text += fmt::format("A {} {}.\n", note.first, note.second);
  }
  return text;
}

}  // namespace

std::string help_text(std::string_view command, const Manifest& manifest) {
  std::string text = fmt::format("{}\nUsage: {} [OPTIONS]", wrapped(manifest.summary, 0), command);
  Manifest sections;  // Merges groups that have one title.
  for (const Setting& setting : manifest.flags) {
    const bool is_positional = setting.form == Setting::Form::kPositional;
    if (is_positional)
      text += fmt::format(" {}{}", setting.name, setting.type.is_list() ? "..." : "");
    if (is_positional || setting.default_value == types::kRequired)
      sections.add({"Arguments", {}, {setting}});
  }
  for (const Group& group : manifest.groups) sections.add(group);
  sections.add({"Options", {}, manifest.flags});
  text += sections.groups.front().title == "Subcommands" ? " SUBCOMMAND\n" : "\n";
  for (const Group& group : sections.groups) {
    if (!group.settings.empty()) text += fmt::format("\n{}:\n", group.title);
    for (const Setting& setting : group.settings) {
      if (!setting.help.empty()) text += help_row(setting, manifest);
    }
  }
  std::string footer = placeholder_notes(manifest.settings());
  if (!manifest.footer.empty()) footer += wrapped(manifest.footer, 0) + '\n';
  return footer.empty() ? text : text + '\n' + footer;
}

std::string description_of(const Setting& setting, const Manifest& manifest) {
  std::string text = setting.help;
  const auto add_rule = [&](std::string_view opening, const SettingNames& names) {
    std::vector<std::string> flags;
    for (const std::string_view name : names) {
      if (const Setting* const other = manifest.find(name)) flags.push_back(other->flag());
    }
    if (!flags.empty()) text += fmt::format(" {} {}.", opening, fmt::join(flags, " or "));
  };
  SettingNames excluded;
  for (const Setting::Conflict& conflict : setting.conflicts) excluded.push_back(conflict.other);
  if (setting.is_socket() && !setting.socket.label.empty())
    text += fmt::format(" The usual port is {}.", setting.socket.port);
  add_rule("Needs", setting.needs);
  add_rule("Not with", excluded);
  if (setting.reload == Reload::kFile) text += " SIGHUP reads it again.";
  return text;
}

std::string default_text_of(const Setting& setting) {
  const std::string& text = setting.default_value;
  return text.starts_with('(') ? text.substr(1, text.size() - 2) : text;
}

std::string wrapped(std::string_view text, size_t indent) {
  const size_t width = kHelpWidth - indent;
  std::string lines;
  for (;;) {
    size_t end = text.find('\n');
    if (std::min(end, text.size()) > width) end = text.rfind(' ', width);
    lines += text.substr(0, end);
    if (end == std::string_view::npos) return lines;
    lines += '\n' + std::string(indent, ' ');
    text.remove_prefix(end + 1);
  }
}

}  // namespace xseg

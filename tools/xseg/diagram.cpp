#include "tools/xseg/diagram.hpp"

#include <algorithm>
#include <set>

#include <fmt/format.h>

#include "peers/common/terminal/text.hpp"

namespace xseg_tool {
namespace {

using xseg::PortReport;
using xseg::PortState;
// The lines that show one port and every port upstream of it. The port ends the first line.
using Branch = std::vector<std::string>;

bool leaves_host(const PortReport& port) { return (port.latest.traits & xseg::kLeavesHost) != 0; }

std::string label_of(const PortReport& port, bool has_upstream) {
  terminal::Row notes;
  if (port.state != PortState::kServing) notes.emplace_back(name_of(port.state));
  if (port.state == PortState::kStalled) notes.back() += '!';
  if (port.fault != xseg::Status::kOk) notes.push_back(fmt::format("{}!", name_of(port.fault)));
  if (port.dirty_bytes != 0) notes.emplace_back("dirty");
  const bool is_source =
      port.latest.has_own_work() && (port.latest.traits & xseg::kHoldsState) == 0;
  if (leaves_host(port) && has_upstream) notes.emplace_back("to other hosts");
  if (leaves_host(port) && !has_upstream)
    notes.emplace_back(port.next ? "from other hosts" : "unplugged");
  if (const std::string_view remote = port.latest.remote.view(); !remote.empty())
    notes.push_back("to other hosts by " + terminal::printable(remote));
  if (!has_upstream && !is_source) notes.emplace_back("unplugged");
  return terminal::printable(port.name) +
         (notes.empty() ? "" : fmt::format(" ({})", fmt::join(notes, ", ")));
}

// Stacks branches that lead to the same port, and joins their right-hand ends.
Branch merge(const std::vector<Branch>& branches) {
  size_t width = 0;
  for (const Branch& branch : branches) width = std::max(width, branch.front().size());
  Branch merged;
  for (const Branch& branch : branches) {
    merged.push_back(fmt::format("{:-<{}}+", branch.front() + ' ', width + 2));
    for (const std::string& line : std::span(branch).subspan(1)) {
      merged.push_back(&branch == &branches.back() ? line
                                                   : fmt::format("{:<{}}|", line, width + 2));
    }
  }
  return merged;
}

// Damaged routes may form a cycle, so each port is drawn only once. A bridge is the exception: it
// ends one route, and may start another.
Branch draw(std::span<const PortReport> ports, const PortReport& port,
            std::set<xseg::PortId>& drawn) {
  drawn.insert(port.id);
  std::vector<Branch> upstream;
  for (const PortReport& other : ports) {
    if (other.next != port.name) continue;
    if (leaves_host(other)) {
      upstream.push_back({label_of(other, false)});
    } else if (!drawn.contains(other.id)) {
      upstream.push_back(draw(ports, other, drawn));
    }
  }
  const std::string label = label_of(port, !upstream.empty());
  if (upstream.empty()) return {label};
  Branch branch = upstream.size() == 1 ? upstream.front() : merge(upstream);
  branch.front() += (upstream.size() == 1 ? " -> " : "-> ") + label;
  return branch;
}

}  // namespace

std::string draw_pipeline(std::span<const PortReport> ports) {
  std::set<xseg::PortId> drawn;
  std::vector<Branch> trees;
  for (const PortReport& port : ports) {
    const auto leads_here = [&](const PortReport& other) { return other.next == port.name; };
    if (!port.next || (leaves_host(port) && std::ranges::any_of(ports, leads_here)))
      trees.push_back(draw(ports, port, drawn));
  }
  const auto hops = [](const Branch& tree) { return std::ranges::count(tree.front(), '>'); };
  std::ranges::stable_sort(trees, std::greater(), hops);
  std::string text;
  for (const Branch& tree : trees) text += fmt::format("{}\n", fmt::join(tree, "\n"));
  return text;
}

}  // namespace xseg_tool

#pragma once

// A ring's membership list: the one record that all its nodes agree on. changes.hpp has every way
// in which the list changes, and docs/ring.md explains the protocol.

#include <algorithm>
#include <chrono>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include <boost/container/static_vector.hpp>

#include "peers/common/ring/id.hpp"
#include "peers/common/ring/range.hpp"
#include "xseg/limits.hpp"

namespace ring {

// Counts the changes of a list. The first list has version 1.
using Version = uint64_t;
constexpr Version kMaxVersion = UINT32_MAX;
// A random number that identifies one incarnation of a node. It survives a restart of the
// replicator, and ends when the node or its host stops.
using Token = uint64_t;

constexpr size_t kMaxNameBytes = 200;  // Of an address, a zone, or a node's or instance's name.
constexpr std::string_view kInstancePrefix = "skerry-";

enum class Consistency : uint8_t { kStrong, kEventual };

// The settings that all nodes of a ring must share. The node that founds the ring sets them.
struct Rules {
  // Gives the keys that start with a prefix their own consistency.
  struct Override {
    bool operator==(const Override&) const = default;

    std::string prefix;
    Consistency consistency = Consistency::kStrong;
  };

  static constexpr std::chrono::milliseconds kMinLease{100};
  static constexpr std::chrono::milliseconds kMaxLease{600'000};
  static constexpr unsigned kMaxCopies = 3;
  static constexpr unsigned kMaxCellsPerNode = 1024;
  // Half of what a link can carry, because a value travels inside a larger batch.
  static constexpr uint64_t kLargestValue = xseg::limits::kValueBytes / 2;

  bool operator==(const Rules&) const = default;

  // The override with the longest matching prefix decides. With none, `consistency` applies.
  Consistency consistency_of(std::string_view key) const;

  std::chrono::milliseconds lease{1200};
  Consistency consistency = Consistency::kStrong;
  std::vector<Override> overrides{};
  uint64_t largest_value = uint64_t{1} << 20;
  // These two can be changed on a live ring.
  uint64_t copies = 2;
  uint64_t cells_per_node = 32;  // With 1, each node is master of one range, as in CellCycle.
};

// A node's identity, and how to reach it.
struct Contact {
  bool operator==(const Contact&) const = default;

  Token token = 0;
  std::string address{};         // Where other nodes connect. No two live nodes have the same.
  std::string client_address{};  // Where clients connect. It may have a host name.
  std::string client_ip{};       // The IP address of `client_address`.
  std::string instance{};        // Empty unless a provisioner created the node.
  std::string name{};  // It outlives the token and the address. No two live nodes share it.
  std::string zone{};
  uint64_t host = 0;    // The same for all nodes on one machine.
  uint64_t weight = 1;  // Its share of the cells is in proportion to this.
};

// What the list says of a member. One that is not live has *failed*. A failed member keeps only the
// cells that have no other copy, and stays listed until it has surely stopped serving them.
enum class Liveness : uint8_t {
  kLive,
  kSilent,        // It may only be cut off.
  kPresumedDead,  // An operator said so, or a node has taken its name.
  kDead,          // It said so itself, or a node has taken its address.
};

struct Member {
  bool operator==(const Member&) const = default;

  bool is_live() const { return liveness == Liveness::kLive; }
  // Whether it may be given cells.
  bool is_staying() const { return is_live() && !is_leaving; }

  Id id;
  Contact contact;
  Hash last = 0;  // With one cell for each node: the end of the range that it should be master of.
  bool is_leaving = false;
  // The version by which every live member knew of this one. Zero until then.
  Version admitted = 0;
  Liveness liveness = Liveness::kLive;
  Version failed_in = 0;  // Zero while it is live.
};

// Members, by their index in the list.
using Holders = boost::container::static_vector<uint16_t, Rules::kMaxCopies>;

inline bool contains(const Holders& holders, size_t member) {
  return std::ranges::find(holders, member) != holders.end();
}

// A range of hashes, and the members that hold its items. The first holder is the *master*, and the
// others are its *backups*. A write passes along the holders in order.
struct Cell {
  bool operator==(const Cell&) const = default;

  size_t master() const { return holders.front(); }
  bool is_moving() const { return !target.empty(); }
  // Whether the member has to be sent the cell's items before the move can end.
  bool is_new_to(size_t member) const {
    return contains(target, member) && !contains(holders, member);
  }

  Hash first = 0;       // The cell ends just before the next one.
  Holders holders{};    // Each has every acknowledged strong write.
  Version changed = 0;  // When the holders or the target last changed, or later.
  Holders target{};     // During a *move*, the holders that the cell is to have.
  // Zero, or when the cell lost its last copy. Its master must drop any items that it had there.
  Version lost_in = 0;
};

// Records a member that was removed, so that a node with its name or address gets its id back.
struct FormerMember {
  bool operator==(const FormerMember&) const = default;

  Id id;
  std::string address;
  Hash last = 0;
  bool was_handed_over = false;  // The member removed itself, after it had stopped serving.
  bool may_return = true;        // If false, such a node joins as a new one.
  std::string name{};
  std::string zone{};
  Token token = 0;
  bool is_vacant = false;  // It died, and no node has joined in its place.
};

// A machine or process from a provisioner. It is listed from before it is created until it has been
// released.
struct Instance {
  bool operator==(const Instance&) const = default;

  std::string name;
  Token requester = 0;      // The member that asked for it.
  bool is_retired = false;  // It is to be released as soon as no member runs on it.
};

// A ring's members, its cells and its spares. Methods take and return a member or a cell as its
// index.
//
// Invariants:
//  1. Members are sorted by id. Two share an id only if the later one has taken the other's place.
//  2. If there is a member, the cells are sorted and cover the ring, and each has a master.
//  3. A failed member holds a cell only as its one holder, and such a cell does not move. No target
//     has a failed member.
//  4. With one cell for each node, the members' `last` go round the ring in the order of their ids.
struct List {
  static constexpr size_t kMaxMembers = 4096;
  static constexpr size_t kMaxCells = 32768;
  static constexpr size_t kMaxSpares = 1024;
  static constexpr size_t kMaxFormerMembers = 1024;
  static constexpr size_t kMaxInstances = kMaxMembers + kMaxSpares;

  bool operator==(const List&) const = default;

  std::optional<size_t> find(Token token) const;
  // A member with that id. It is the live one, if there is one.
  std::optional<size_t> find(Id id) const;
  // The live member at that address.
  std::optional<size_t> find_at(std::string_view address) const;
  // Null if there is no instance with that name.
  const Instance* find_instance(std::string_view name) const;
  // Every listed node that has not failed: the members, and then the spares.
  std::vector<Contact> contacts() const;
  size_t live_members() const;
  // Whether a member of another version of the list is a live member of this one.
  bool has_live(const Member& member) const;
  // Whether a node that is not a member removed itself, rather than being removed as dead.
  bool has_handed_over(Token token) const;

  // The cell that contains the hash. The list must have a member.
  const Cell& cell_of(Hash hash) const {
    return std::ranges::upper_bound(cells, hash, {}, &Cell::first)[-1];
  }
  // `cell` must be one of `cells`.
  Range range_of(const Cell& cell) const {
    return {cell.first, &cell == &cells.back() ? UINT64_MAX : (&cell)[1].first - 1};
  }
  // The hashes of the cells that `matches` accepts.
  template <typename Matches>
  RangeSet ranges_where(Matches matches) const {
    RangeSet set;
    for (const Cell& cell : cells) {
      if (matches(cell)) set.add(range_of(cell));
    }
    return set;
  }
  RangeSet mastered_by(size_t member) const;
  bool has_master(const Cell& cell) const { return members[cell.master()].is_live(); }
  bool holds_any_cell(size_t member) const;
  bool has_moves() const { return std::ranges::any_of(cells, &Cell::is_moving); }

  Token ring = 0;  // The founder's token. It tells this ring from others that used the same store.
  Version version = 0;
  Version founded = 0;  // The version in which the list last went from no member to one.
  Rules rules{};
  std::vector<Member> members{};
  std::vector<Cell> cells{};
  std::vector<Contact> spares{};
  std::vector<FormerMember> former_members{};  // The oldest first.
  std::vector<Instance> instances{};
  bool is_of_format_1 = false;  // So its nodes, if any still run, cannot read a later version.
};

}  // namespace ring

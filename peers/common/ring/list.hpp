#pragma once

// A ring's membership list: the one record that all its nodes agree on. changes.hpp has every way
// in which the list changes, and docs/ring.md explains the protocol.

#include <chrono>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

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

constexpr size_t kMaxNameBytes = 200;  // Of an address, or of an instance's name.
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
  // Half of what a link can carry, because a value travels inside a larger batch.
  static constexpr uint64_t kLargestValue = xseg::limits::kValueBytes / 2;

  bool operator==(const Rules&) const = default;

  // The override with the longest matching prefix decides. With none, `consistency` applies.
  Consistency consistency_of(std::string_view key) const;

  std::chrono::milliseconds lease{1200};
  Consistency consistency = Consistency::kStrong;
  std::vector<Override> overrides{};
  uint64_t largest_value = uint64_t{1} << 20;
};

// A node's identity, and how to reach it.
struct Contact {
  bool operator==(const Contact&) const = default;

  Token token = 0;
  std::string address{};         // Where other nodes connect. No two live nodes have the same.
  std::string client_address{};  // Where clients connect. It may have a host name.
  std::string client_ip{};       // The IP address of `client_address`.
  std::string instance{};        // Empty unless a provisioner created the node.
};

// A range that lost its last copy. Its new master must drop any items that it has there, because
// they are out of date.
struct LostRange {
  bool operator==(const LostRange&) const = default;

  Range range;
  Version version = 0;  // Of the list that recorded the loss.
};

// A node that is master of a range. The next member is its backup, and the member before it is its
// predecessor. So each member is the backup of its predecessor.
struct Member {
  bool operator==(const Member&) const = default;

  Id id;
  Contact contact;
  Hash last = 0;  // The end of its range, which starts just after its predecessor's.
  // The member serves only under a lease from its backup, which may take over when that lease has
  // expired.
  bool needs_lease = false;
  // The backup has every acknowledged strong write from this hash to `last`. That part of the range
  // is called *backed*.
  std::optional<Hash> backed_from{};
  bool is_leaving = false;
  std::vector<LostRange> losses{};
};

// Records where a removed member was, so that a node at its address can get its id and range back.
struct FormerMember {
  bool operator==(const FormerMember&) const = default;

  Id id;
  std::string address;
  Hash last = 0;
  bool was_handed_over = false;  // The member removed itself, after it had stopped serving.
  bool may_return = true;        // If false, a node at that address joins as a new one.
};

// A membership change that has to copy data before it can commit. The *mover* is the member that
// sends the data. It holds all of it, as master or as backup.
struct Move {
  enum class Kind : uint8_t {
    kSplit,   // The newcomer gets the upper half of the mover's range.
    kReturn,  // The newcomer gets its former range back, from the lower end of the mover's.
    kLeave,   // The mover leaves the ring. There is no newcomer.
  };

  bool operator==(const Move&) const = default;

  Kind kind = Kind::kSplit;
  Token mover = 0;
  Contact newcomer{};
  Version version = 0;  // Of the list in which the move began.
};

// A machine or process from a provisioner. It is listed from before it is created until it has been
// released.
struct Instance {
  bool operator==(const Instance&) const = default;

  std::string name;
  Token requester = 0;      // The member that asked for it.
  bool is_retired = false;  // It is to be released as soon as no member runs on it.
};

// A ring's members, its spares, and any change that is under way. Methods take and return a member
// as its index in `members`.
//
// Invariants:
//  1. Members are sorted by id, and their ranges cover the ring exactly once in that order.
//  2. Only a member that needs a lease has a backed part, and a lone member needs no lease.
//  3. A move exists only while the list `is_in_sync`, and it can always be finished.
//  4. A member's losses lie in the part of its range that is not backed.
struct List {
  static constexpr size_t kMaxMembers = 4096;
  static constexpr size_t kMaxSpares = 1024;
  static constexpr size_t kMaxFormerMembers = 1024;
  static constexpr size_t kMaxInstances = kMaxMembers + kMaxSpares;

  bool operator==(const List&) const = default;

  size_t backup_of(size_t member) const { return (member + 1) % members.size(); }
  size_t predecessor_of(size_t member) const {
    return (member + members.size() - 1) % members.size();
  }
  std::optional<size_t> find(Token token) const;
  std::optional<size_t> find(Id id) const;
  std::optional<size_t> find_at(std::string_view address) const;
  // Whether a member of another version of the list is in this one, with the same id and token.
  bool contains(const Member& member) const;
  // Null if there is no instance with that name.
  const Instance* find_instance(std::string_view name) const;
  // Every listed node: the members, then the spares, then the newcomer of any move.
  std::vector<Contact> contacts() const;
  // The member whose range contains the hash. The list must have a member.
  size_t master_of(Hash hash) const;

  Range range_of(size_t member) const {
    return {members[predecessor_of(member)].last + 1, members[member].last};
  }
  // The parts of a member's range that its backup has, and does not have yet.
  std::optional<Range> backed_part_of(size_t member) const;
  std::optional<Range> unbacked_part_of(size_t member) const;
  // All that a member stores: its predecessor's range, followed by its own.
  Range held_by(size_t member) const;
  // True if there is one member, or if there are several and every range is wholly backed.
  bool is_in_sync() const;
  // Whether a former member removed itself, rather than being removed as dead.
  bool has_handed_over(const Contact& node) const;

  Token ring = 0;  // The founder's token. It tells this ring from others that used the same store.
  Version version = 0;
  Version founded = 0;  // The version in which the list last went from no member to one.
  Rules rules{};
  std::vector<Member> members{};
  std::vector<Contact> spares{};
  std::vector<FormerMember> former_members{};  // The oldest first.
  std::optional<Move> move{};
  std::vector<Instance> instances{};
};

// Describes the list's move, as in "node 2 is handing its range over". The list must have a move.
std::string text_of_move(const List& list);

}  // namespace ring

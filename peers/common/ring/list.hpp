#pragma once

// The one record that all nodes of a ring agree on. changes.hpp has every way in which it changes.

#include <chrono>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "peers/common/ring/id.hpp"
#include "peers/common/ring/range.hpp"
#include "xseg/limits.hpp"

namespace ring {

// Counts the changes of a list, from one.
using Version = uint64_t;
constexpr Version kLastVersion = UINT32_MAX;
// A random number for one life of a node: from its start until it stops, or its host does.
using Token = uint64_t;

constexpr size_t kLongestName = 200;  // Of an address or an instance.
constexpr std::string_view kInstancePrefix = "skerry-";

enum class Consistency : uint8_t { kStrong, kEventual };

// What all nodes must do alike. The founder sets them.
struct Rules {
  struct Override {
    bool operator==(const Override&) const = default;

    std::string prefix;
    Consistency consistency = Consistency::kStrong;
  };

  static constexpr std::chrono::milliseconds kShortestLease{100};
  static constexpr std::chrono::milliseconds kLongestLease{600'000};
  // A link has to carry such a value with its parcel.
  static constexpr uint64_t kLargestValue = xseg::limits::kValueBytes / 2;

  bool operator==(const Rules&) const = default;

  // The longest prefix decides.
  Consistency consistency_of(std::string_view key) const;

  std::chrono::milliseconds lease{1200};
  Consistency consistency = Consistency::kStrong;
  std::vector<Override> overrides{};
  uint64_t largest_value = uint64_t{1} << 20;
};

struct Contact {
  bool operator==(const Contact&) const = default;

  Token token = 0;
  std::string address{};  // For other nodes. No two live nodes have the same.
  std::string client_address{};
  std::string client_ip{};  // Of that, which may have a name.
  std::string instance{};   // If a provisioner made it.
};

// A range that lost its last copy. What its new master may have of it is out of date.
struct Loss {
  bool operator==(const Loss&) const = default;

  Range range;
  Version version = 0;
};

// A member's *guardian* is the next one, and its *ward* the one before.
struct Member {
  bool operator==(const Member&) const = default;

  Id id;
  Contact contact;
  Hash last = 0;  // Its range starts after that of its ward.
  // It serves only under a lease from its guardian, which may take over once that has run out.
  bool is_guarded = false;
  // From here to `last`, its guardian has every acknowledged strong write: it is the backup.
  std::optional<Hash> backed_from{};
  bool is_leaving = false;
  std::vector<Loss> losses{};
};

// Where a member was, in case it comes back.
struct Seat {
  bool operator==(const Seat&) const = default;

  Id id;
  std::string address;
  Hash last = 0;
  bool was_handed_over = false;  // The member itself gave it up, and had stopped serving.
  bool is_kept = true;           // Otherwise a node at that address is a new one.
};

// A change of members that waits for data. The mover holds all of that, as master or as backup.
struct Move {
  enum class Kind : uint8_t {
    kSplit,   // The newcomer gets the upper half of the mover's range.
    kReturn,  // The newcomer gets its seat back, from the lower end of the mover's range.
    kLeave,   // The mover goes, and there is no newcomer.
  };

  bool operator==(const Move&) const = default;

  Kind kind = Kind::kSplit;
  Token mover = 0;
  Contact newcomer{};
  Version version = 0;  // In which it began.
};

// Something that a provisioner was asked for, from before it is made until it has been released.
struct Instance {
  bool operator==(const Instance&) const = default;

  std::string name;
  Token buyer = 0;
  bool is_retired = false;  // It is to be released, once no member runs on it.
};

// Invariants:
//  1. Members are in the order of their ids, and their ranges go round the ring once in that order.
//  2. Only a guarded member is backed, and a lone member is not guarded.
//  3. There is a move only while the list `is_in_step`, and it can be finished.
//  4. A member's losses lie in the part of its range that is not backed.
struct List {
  static constexpr size_t kMostMembers = 4096;
  static constexpr size_t kMostSpares = 1024;
  static constexpr size_t kMostSeats = 1024;
  static constexpr size_t kMostInstances = kMostMembers + kMostSpares;

  bool operator==(const List&) const = default;

  // Members are named by their index.
  size_t guardian_of(size_t member) const { return (member + 1) % members.size(); }
  size_t ward_of(size_t member) const { return (member + members.size() - 1) % members.size(); }
  std::optional<size_t> find(Token token) const;
  std::optional<size_t> find(Id id) const;
  std::optional<size_t> find_at(std::string_view address) const;
  const Instance* find_instance(std::string_view name) const;
  // Members, then spares, then any newcomer.
  std::vector<Contact> contacts() const;
  // There must be a member.
  size_t master_of(Hash hash) const;

  Range range_of(size_t member) const {
    return {members[ward_of(member)].last + 1, members[member].last};
  }
  std::optional<Range> backed_part_of(size_t member) const;
  std::optional<Range> unbacked_part_of(size_t member) const;
  // Its own range and its ward's.
  Range held_by(size_t member) const;
  // There are members, and each is wholly backed unless it is alone.
  bool is_in_step() const;
  // Of a node that was a member.
  bool has_handed_over(const Contact& node) const;

  Token ring = 0;  // Its founder's. It tells this ring from any other that had the same store.
  Version version = 0;
  Version founded = 0;  // In which it last went from no member to one.
  Rules rules{};
  std::vector<Member> members{};
  std::vector<Contact> spares{};
  std::vector<Seat> seats{};  // The oldest first.
  std::optional<Move> move{};
  std::vector<Instance> instances{};
};

// Such as "node 2 is handing its range over". The list must have a move.
std::string text_of_move(const List& list);

}  // namespace ring

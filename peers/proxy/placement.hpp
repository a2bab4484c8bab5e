#pragma once

#include <algorithm>
#include <array>
#include <compare>
#include <string>
#include <string_view>
#include <vector>

#include "peers/proxy/limits.hpp"

namespace proxy {

// The shared state stores these numbers, so their meanings never change.
enum class Hash : uint8_t { kRendezvous, kKetama, kKetamaMd5 };

// Everything that decides which backends hold a key.
struct BackendList {
  struct Member {
    auto operator<=>(const Member&) const = default;

    std::string name;  // Hashed, so that a backend keeps its keys when its address changes.
    uint32_t weight = 1;
    BackendId backend = 0;  // Several members may name one backend, which keeps one copy of a key.
    std::string zone{};  // The same for all members of a backend. Without one, it is a zone itself.
  };

  auto operator<=>(const BackendList&) const = default;

  std::vector<Member> members;  // Their order does not matter.
  Hash hash = Hash::kRendezvous;
  std::string tag{};  // Empty, or the two bytes that enclose the part of a key to hash.
  size_t replicas = 1;
};

// The backends that hold a key, with its primary first.
class Holders {
 public:
  const BackendId* begin() const { return backends_.data(); }
  const BackendId* end() const { return begin() + size_; }
  size_t size() const { return size_; }
  bool empty() const { return size_ == 0; }
  BackendId front() const { return backends_.front(); }
  bool has(BackendId backend) const { return std::find(begin(), end(), backend) != end(); }

  void add(BackendId backend) { backends_[size_++] = backend; }

 private:
  std::array<BackendId, kMaxReplicas> backends_{};
  uint8_t size_ = 0;
};

// Maps keys to their holders. It is immutable, so any thread may use it.
//
// The default is rendezvous hashing: each backend gets a pseudo-random score for each key, and the
// highest scores win. Shares are then exact, and adding or removing a backend moves only its own
// keys. With ketama, the primary is where twemproxy puts the key, and the replicas are the next
// backends on the circle. Either way, a backend is passed over for one in a zone that has no copy.
class Placement {
 public:
  // The list must have at least as many distinct backends as replicas.
  explicit Placement(BackendList list);

  const BackendList& list() const { return list_; }
  Holders holders(std::string_view key) const;

 private:
  struct Point {
    uint32_t position;
    BackendId backend;
  };

  void number_zones();
  void build_continuum();
  bool may_add(const Holders& holders, BackendId backend) const;
  std::string_view hashed_part(std::string_view key) const;
  Holders by_rendezvous(std::string_view text) const;
  Holders by_ketama(std::string_view text) const;

  BackendList list_;
  std::vector<uint64_t> seeds_;  // By member.
  bool has_weights_ = false;
  std::vector<uint16_t> zone_of_;  // By backend.
  size_t zones_ = 0;               // Zero if no two backends share a zone.
  std::vector<Point> continuum_;
  std::vector<uint32_t> first_of_arc_;  // For each of 4,096 equal arcs: its first point.
};

}  // namespace proxy

#pragma once

#include <algorithm>
#include <array>
#include <string>
#include <string_view>
#include <vector>

#include "peers/proxy/limits.hpp"

namespace proxy {

// The numbers are part of the record's layout, and what each stands for never changes.
enum class Hash : uint8_t { kRendezvous, kKetama, kKetamaMd5 };

// All that decides where keys go.
struct BackendList {
  struct Member {
    bool operator==(const Member&) const = default;

    std::string name;  // It is hashed, so a backend keeps its keys when its address changes.
    uint32_t weight = 1;
    BackendId backend = 0;  // Several members may name one backend, which keeps one copy of a key.
  };

  bool operator==(const BackendList&) const = default;

  std::vector<Member> members;  // Their order does not matter.
  Hash hash = Hash::kRendezvous;
  std::string tag{};  // Empty, or the two bytes between which a key has the part that is hashed.
  size_t replicas = 1;
};

// The backends that keep a key, its primary first.
class Holders {
 public:
  const BackendId* begin() const { return backends_.data(); }
  const BackendId* end() const { return begin() + size_; }
  size_t size() const { return size_; }
  bool has(BackendId backend) const { return std::find(begin(), end(), backend) != end(); }

  void add(BackendId backend) { backends_[size_++] = backend; }

 private:
  std::array<BackendId, kMostReplicas> backends_{};
  uint8_t size_ = 0;
};

// Says which backends keep a key. It never changes, so any thread may ask.
//
// By default each backend draws a lot for each key, and the best draws win (rendezvous hashing).
// Shares are then exact, and a backend that comes or goes moves no key but its own. With ketama the
// primary is where twemproxy puts the key, and the replicas are the next backends on the circle.
class Placement {
 public:
  // The list has at least as many different backends as replicas.
  explicit Placement(BackendList list);

  const BackendList& list() const { return list_; }
  Holders holders(std::string_view key) const;

 private:
  struct Point {
    uint32_t position;
    BackendId backend;
  };

  void build_continuum();
  std::string_view hashed_part(std::string_view key) const;
  Holders by_rendezvous(std::string_view text) const;
  Holders by_ketama(std::string_view text) const;

  BackendList list_;
  std::vector<uint64_t> seeds_;  // By member.
  bool has_weights_ = false;
  std::vector<Point> continuum_;
  std::vector<uint32_t> first_of_arc_;  // The first point from the start of each arc on.
};

}  // namespace proxy

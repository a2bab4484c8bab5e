#include "peers/proxy/placement.hpp"

#include <bit>
#include <cassert>
#include <cmath>
#include <map>
#include <set>

#include <boost/endian/conversion.hpp>
#include <openssl/evp.h>

#include "xseg/segment.hpp"

namespace proxy {
namespace {

using Member = BackendList::Member;
using Md5 = std::array<unsigned char, 16>;

constexpr uint64_t kKeySeed = 0;
constexpr uint64_t kNameSeed = 1;
constexpr float kDigestsPerBackend = 40;   // Each digest gives four points.
constexpr size_t kLongestPointName = 272;  // twemproxy truncates longer names.
constexpr unsigned kArcShift = 20;

Md5 md5_of(std::string_view text) {
  static const EVP_MD* const kind = EVP_MD_fetch(nullptr, "MD5", "-fips");
  Md5 digest{};
  const int is_done = EVP_Digest(text.data(), text.size(), digest.data(), nullptr, kind, nullptr);
  assert(is_done == 1);
  return digest;
}

// What twemproxy calls fnv1a_64: the low 32 bits of that hash, computed over signed bytes.
uint32_t fnv_of(std::string_view text) {
  uint32_t hash = 0x8422'2325;
  for (const char c : text) hash = (hash ^ static_cast<uint32_t>(static_cast<int8_t>(c))) * 0x1b3;
  return hash;
}

// The last step of SplitMix64.
uint64_t scrambled(uint64_t bits) {
  bits = (bits ^ bits >> 30) * 0xbf58'476d'1ce4'e5b9;
  bits = (bits ^ bits >> 27) * 0x94d0'49bb'1331'11eb;
  return bits ^ bits >> 31;
}

// Turns a score into one that wins in proportion to the weight. Equal weights preserve the order of
// the scores.
uint64_t weighted(uint64_t score, uint32_t weight) {
  const double share = (static_cast<double>(score >> 12) + 0.5) * 0x1p-52;
  // Positive doubles sort as their bits do.
  return std::bit_cast<uint64_t>(weight / -std::log(share));
}

}  // namespace

Placement::Placement(BackendList list) : list_(std::move(list)) {
  assert(list_.replicas <= std::min(list_.members.size(), kMaxReplicas));
  // twemproxy's order, which breaks a tie between two points at the same position.
  std::ranges::sort(list_.members, {}, [](const Member& member) {
    return std::pair(member.name.size(), std::string_view(member.name));
  });
  for (const Member& member : list_.members) {
    seeds_.push_back(xseg::hash_key(member.name, kNameSeed));
    has_weights_ |= member.weight != list_.members.front().weight;
  }
  number_zones();
  if (list_.hash != Hash::kRendezvous) build_continuum();
}

void Placement::number_zones() {
  std::map<std::pair<std::string_view, BackendId>, uint16_t> numbers;
  std::set<BackendId> backends;
  for (const Member& member : list_.members) {
    const std::pair<std::string_view, BackendId> zone(member.zone,
                                                      member.zone.empty() ? member.backend : 0);
    zone_of_.resize(std::max<size_t>(zone_of_.size(), member.backend + 1U));
    zone_of_[member.backend] = numbers.emplace(zone, numbers.size()).first->second;
    backends.insert(member.backend);
  }
  if (numbers.size() < backends.size()) zones_ = numbers.size();
}

bool Placement::may_add(const Holders& holders, BackendId backend) const {
  if (holders.size() >= zones_) return !holders.has(backend);
  return std::ranges::none_of(
      holders, [&](BackendId holder) { return zone_of_[holder] == zone_of_[backend]; });
}

Holders Placement::holders(std::string_view key) const {
  const std::string_view text = hashed_part(key);
  return list_.hash == Hash::kRendezvous ? by_rendezvous(text) : by_ketama(text);
}

// Builds ketama's circle of points. The floats round as twemproxy's do, because the rounding
// decides how many points a backend gets.
void Placement::build_continuum() {
  uint64_t total = 0;
  for (const Member& member : list_.members) total += member.weight;
  for (const Member& member : list_.members) {
    const float share = static_cast<float>(member.weight) / static_cast<float>(total);
    const auto digests =
        static_cast<size_t>(share * kDigestsPerBackend * static_cast<float>(list_.members.size()));
    for (size_t i = 0; i < digests; ++i) {
      const Md5 digest =
          md5_of((member.name + "-" + std::to_string(i)).substr(0, kLongestPointName));
      for (size_t at = 0; at < digest.size(); at += 4) {
        continuum_.push_back({boost::endian::load_little_u32(&digest[at]), member.backend});
      }
    }
  }
  std::ranges::stable_sort(continuum_, {}, &Point::position);
  for (uint64_t start = 0; start <= UINT32_MAX; start += uint64_t{1} << kArcShift) {
    const auto first = std::ranges::lower_bound(continuum_, start, {}, &Point::position);
    first_of_arc_.push_back(static_cast<uint32_t>(first - continuum_.begin()));
  }
}

std::string_view Placement::hashed_part(std::string_view key) const {
  const size_t open = list_.tag.empty() ? std::string_view::npos : key.find(list_.tag.front());
  if (open == std::string_view::npos) return key;
  const size_t close = key.find(list_.tag.back(), open + 1);
  if (close == std::string_view::npos || close == open + 1) return key;
  return key.substr(open + 1, close - open - 1);
}

Holders Placement::by_rendezvous(std::string_view text) const {
  const uint64_t hash = xseg::hash_key(text, kKeySeed);
  const size_t count = seeds_.size();
  std::array<uint64_t, kMaxBackends> scores;
  for (size_t i = 0; i < count; ++i) {
    const uint64_t score = scrambled(hash ^ seeds_[i]);
    scores[i] = (has_weights_ ? weighted(score, list_.members[i].weight) : score) | 1;
  }
  Holders holders;
  size_t primary = 0;
  for (size_t i = 1; i < count; ++i) primary = scores[i] > scores[primary] ? i : primary;
  holders.add(list_.members[primary].backend);
  while (holders.size() < list_.replicas) {
    uint64_t best_score = 0;
    BackendId best = 0;
    for (size_t i = 0; i < count; ++i) {
      if (scores[i] <= best_score || !may_add(holders, list_.members[i].backend)) continue;
      best_score = scores[i];
      best = list_.members[i].backend;
    }
    assert(best_score != 0);
    holders.add(best);
  }
  return holders;
}

Holders Placement::by_ketama(std::string_view text) const {
  const uint32_t position = list_.hash == Hash::kKetama
                                ? fnv_of(text)
                                : boost::endian::load_little_u32(md5_of(text).data());
  auto point = continuum_.begin() + first_of_arc_[position >> kArcShift];
  while (point != continuum_.end() && point->position < position) ++point;
  Holders holders;
  const auto next_holder = [&] {
    auto next = point;
    for (size_t left = continuum_.size(); left != 0; --left, ++next) {
      if (next == continuum_.end()) next = continuum_.begin();
      if (may_add(holders, next->backend)) return next->backend;
    }
    // A backend's weight may be too low for any point, and the key may still need it as a replica.
    return std::ranges::find_if(
               list_.members,
               [&](const Member& member) { return may_add(holders, member.backend); })
        ->backend;
  };
  while (holders.size() < list_.replicas) holders.add(next_holder());
  return holders;
}

}  // namespace proxy

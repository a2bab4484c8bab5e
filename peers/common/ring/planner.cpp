#include "peers/common/ring/planner.hpp"

#include <bit>
#include <map>
#include <numeric>
#include <set>
#include <utility>

namespace ring {
namespace {

// So that the list of a large ring fits in etcd.
constexpr size_t kMostEqualParts = 16384;

// Counts how often copies share a zone or a host. One shared zone outweighs all shared hosts.
class Separation {
 public:
  explicit Separation(const List& list) {
    std::map<std::string_view, size_t> zones;
    std::set<size_t> staying_zones;
    std::set<uint64_t> staying_hosts;
    for (const Member& member : list.members) {
      const size_t zone = zones.emplace(member.contact.zone, zones.size()).first->second;
      places_.push_back({zone, member.contact.host});
      if (!member.is_staying()) continue;
      staying_zones.insert(zone);
      staying_hosts.insert(member.contact.host);
    }
    zones_ = staying_zones.size();
    hosts_ = staying_hosts.size();
  }

  // The conflicts between a member and each of the others.
  size_t conflicts(size_t member, const Holders& others) const {
    size_t sum = 0;
    for (const size_t other : others) {
      if (other == member) continue;
      sum += places_[other].zone == places_[member].zone ? kPerZone : 0;
      sum += places_[other].host == places_[member].host ? 1U : 0U;
    }
    return sum;
  }
  // A quick check: false if no choice of members could have fewer conflicts.
  bool may_improve(const Holders& holders) const {
    size_t twice = 0;
    for (const size_t member : holders) twice += conflicts(member, holders);
    return twice / 2 >
           kPerZone * fewest_pairs(holders.size(), zones_) + fewest_pairs(holders.size(), hosts_);
  }

 private:
  static constexpr size_t kPerZone = 4;

  struct Place {
    size_t zone;
    uint64_t host;
  };

  // How many pairs of up to three copies have to share one of these places.
  static size_t fewest_pairs(size_t copies, size_t places) {
    return places >= copies ? 0 : places == 1 ? copies * (copies - 1) / 2 : 1;
  }

  std::vector<Place> places_;
  size_t zones_ = 0;
  size_t hosts_ = 0;
};

// Each member's part of the ring, for its weight.
class Loads {
 public:
  explicit Loads(const List& list) : list_(list), shares_(list.members.size()) {}

  void add(size_t member, double share) { shares_[member] += share; }
  void move(size_t from, size_t to, double share) {
    shares_[from] -= share;
    shares_[to] += share;
  }
  double of(size_t member, double more = 0) const {
    return (shares_[member] + more) / static_cast<double>(list_.members[member].contact.weight);
  }
  // Whether the higher of the two loads would fall, by more than a rounding error.
  bool gains_by_move(size_t from, size_t to, double share) const {
    return of(to, share) < of(from) * (1 - 1e-9);
  }

 private:
  const List& list_;
  std::vector<double> shares_;
};

Holders without(Holders holders, size_t member) {
  holders.erase(std::ranges::find(holders, member));
  return holders;
}

class Planner {
 public:
  explicit Planner(List& list) : list_(list), separation_(list), copies_(list), masters_(list) {
    for (size_t member = 0; member < list.members.size(); ++member) {
      if (list.members[member].is_staying()) staying_.push_back(static_cast<uint16_t>(member));
    }
    wanted_copies_ = std::min<size_t>(list.rules.copies, staying_.size());
  }

  void run() {
    const bool has_one_range_each = list_.rules.cells_per_node == 1;
    if (staying_.empty()) return stop_moves();
    const bool was_still = !list_.has_moves();
    cut_cells(has_one_range_each ? starts_of_ranges() : starts_of_equal_parts());
    collect_parts();
    if (has_one_range_each) {
      follow_ranges();
    } else {
      const bool has_all_copies = restore_copies();
      if (has_all_copies) separate_copies();
      if (was_still && has_all_copies) even_out_copies();
      if (was_still) even_out_masters();
    }
    for (const Part& part : parts_) set_target(*part.cell, part.wanted);
    merge_cells();
  }

 private:
  // A cell that can be moved, with the holders that it should have.
  struct Part {
    Cell* cell;
    double share;
    Holders wanted;
  };

  // All members are leaving, or have failed.
  void stop_moves() {
    const auto live = std::ranges::find_if(list_.members, &Member::is_live);
    const auto heir = static_cast<uint16_t>(live - list_.members.begin());
    if (list_.members.empty()) list_.cells.clear();
    for (Cell& cell : list_.cells)
      set_target(cell, cell.holders.empty() ? Holders{heir} : cell.holders);
  }

  std::vector<Hash> starts_of_ranges() const {
    std::vector<Hash> starts;
    starts.reserve(staying_.size());
    for (const size_t member : staying_) starts.push_back(list_.members[member].last + 1);
    std::ranges::sort(starts);
    return starts;
  }

  std::vector<Hash> starts_of_equal_parts() const {
    const size_t parts =
        std::min(std::bit_ceil(list_.rules.cells_per_node * staying_.size()), kMostEqualParts);
    std::vector<Hash> starts(parts);
    for (size_t part = 0; part < parts; ++part) starts[part] = (UINT64_MAX / parts + 1) * part;
    return starts;
  }

  void cut_cells(const std::vector<Hash>& starts) {
    std::vector<Cell> cells;
    auto start = starts.begin();
    for (const Cell& cell : list_.cells) {
      cells.push_back(cell);
      for (; start != starts.end() && *start <= list_.range_of(cell).last; ++start) {
        if (*start != cell.first) cells.emplace_back(cell).first = *start;
      }
    }
    list_.cells = std::move(cells);
  }

  // The parts are put in a scrambled order, so that any two members share about as many.
  void collect_parts() {
    for (Cell& cell : list_.cells) {
      if (!cell.holders.empty() && !list_.has_master(cell)) continue;
      Part& part = parts_.emplace_back(Part{&cell, list_.range_of(cell).share(), {}});
      for (const uint16_t member : cell.is_moving() ? cell.target : cell.holders) {
        if (!list_.members[member].is_staying()) continue;
        part.wanted.push_back(member);
        copies_.add(member, part.share);
      }
    }
    std::ranges::sort(parts_, {}, [this](const Part& part) {
      return std::pair(scrambled(part.cell->first ^ list_.version), part.cell->first);
    });
  }

  static uint64_t scrambled(uint64_t number) {
    for (int round = 0; round < 3; ++round)
      number = (number ^ number >> 32) * 0x9e37'79b9'7f4a'7c15;
    return number;
  }

  void follow_ranges() {
    const Hash start = list_.members[staying_.back()].last + 1;
    for (Part& part : parts_) {
      const auto master =
          std::ranges::lower_bound(staying_, part.cell->first - start, {},
                                   [&](size_t each) { return list_.members[each].last - start; });
      part.wanted = {*master};
      while (part.wanted.size() < wanted_copies_) {
        part.wanted.push_back(best_addition(part.wanted,
                                            static_cast<size_t>(master - staying_.begin()),
                                            [](size_t /*member*/) { return 0.0; }));
      }
    }
  }

  // The member with the fewest conflicts, and then the lowest cost. On a tie it is the first one
  // from `start` on.
  template <typename Cost>
  uint16_t best_addition(const Holders& holders, size_t start, Cost cost) const {
    uint16_t best = 0;
    std::pair<size_t, double> least{SIZE_MAX, 0};
    for (size_t step = 0; step < staying_.size(); ++step) {
      const uint16_t member = staying_[(start + step) % staying_.size()];
      if (contains(holders, member)) continue;
      const std::pair rank(separation_.conflicts(member, holders), cost(member));
      if (rank >= least) continue;
      least = rank;
      best = member;
    }
    return best;
  }

  uint16_t least_loaded_for(const Part& part, const Holders& holders) const {
    return best_addition(holders, scrambled(part.cell->first) >> 32,
                         [&](size_t member) { return copies_.of(member, part.share); });
  }

  // Returns whether every cell had its copies already.
  bool restore_copies() {
    bool has_all_copies = true;
    for (Part& part : parts_) {
      has_all_copies &= part.cell->holders.size() >= wanted_copies_;
      while (part.wanted.size() > wanted_copies_) {
        const uint16_t worst = std::ranges::max(part.wanted, {}, [&](size_t member) {
          return std::pair(separation_.conflicts(member, part.wanted), copies_.of(member));
        });
        part.wanted = without(part.wanted, worst);
        copies_.add(worst, -part.share);
      }
      while (part.wanted.size() < wanted_copies_) {
        part.wanted.push_back(least_loaded_for(part, part.wanted));
        copies_.add(part.wanted.back(), part.share);
      }
    }
    return has_all_copies;
  }

  void separate_copies() {
    for (Part& part : parts_) {
      Holders most_loaded_first = part.wanted;
      std::ranges::stable_sort(most_loaded_first, std::greater(),
                               [this](size_t member) { return copies_.of(member); });
      for (const uint16_t member : most_loaded_first) {
        if (!separation_.may_improve(part.wanted)) break;
        const Holders others = without(part.wanted, member);
        const uint16_t better = least_loaded_for(part, others);
        if (separation_.conflicts(better, others) < separation_.conflicts(member, others))
          move_copy(part, member, better);
      }
    }
  }

  void move_copy(Part& part, uint16_t from, uint16_t to) {
    *std::ranges::find(part.wanted, from) = to;
    copies_.move(from, to, part.share);
  }

  // Calls `give(member)` for the most loaded member, again and again, until it has returned false
  // for each.
  template <typename Give>
  void take_from_most_loaded(const Loads& loads, Give give) const {
    for (std::vector<uint16_t> givers = staying_; !givers.empty();) {
      const auto most =
          std::ranges::max_element(givers, {}, [&](size_t member) { return loads.of(member); });
      if (!give(*most)) givers.erase(most);
    }
  }

  std::vector<std::vector<Part*>> parts_by_holder() {
    std::vector<std::vector<Part*>> held(list_.members.size());
    for (Part& part : parts_) {
      for (const size_t member : part.wanted) held[member].push_back(&part);
    }
    return held;
  }

  void even_out_copies() {
    const std::vector<std::vector<Part*>> held = parts_by_holder();
    const double least_share =
        parts_.empty() ? 0 : std::ranges::min(parts_, {}, &Part::share).share;
    take_from_most_loaded(copies_, [&](uint16_t giver) {
      std::vector<std::pair<double, uint16_t>> takers;
      for (const uint16_t member : staying_) {
        if (copies_.gains_by_move(giver, member, least_share))
          takers.emplace_back(copies_.of(member, least_share), member);
      }
      std::ranges::sort(takers);
      return std::ranges::any_of(
          takers, [&](const auto& taker) { return give_copy(held[giver], giver, taker.second); });
    });
  }

  bool give_copy(const std::vector<Part*>& parts, uint16_t giver, uint16_t taker) {
    for (Part* const part : parts) {
      if (!contains(part->wanted, giver) || contains(part->wanted, taker) ||
          !copies_.gains_by_move(giver, taker, part->share)) {
        continue;
      }
      const Holders others = without(part->wanted, giver);
      if (separation_.conflicts(taker, others) > separation_.conflicts(giver, others)) continue;
      move_copy(*part, giver, taker);
      return true;
    }
    return false;
  }

  // A master changes places with one of its backups, which copies nothing.
  void even_out_masters() {
    const std::vector<std::vector<Part*>> held = parts_by_holder();
    for (const Part& part : parts_) masters_.add(part.wanted.front(), part.share);
    take_from_most_loaded(masters_, [&](uint16_t giver) {
      Part* best = nullptr;
      uint16_t* taker = nullptr;
      for (Part* const part : held[giver]) {
        if (part->wanted.front() != giver) continue;
        for (uint16_t& backup : part->wanted) {
          if (!masters_.gains_by_move(giver, backup, part->share) ||
              (taker != nullptr && masters_.of(backup) >= masters_.of(*taker))) {
            continue;
          }
          best = part;
          taker = &backup;
        }
      }
      if (best == nullptr) return false;
      masters_.move(giver, *taker, best->share);
      std::swap(best->wanted.front(), *taker);
      return true;
    });
  }

  void set_target(Cell& cell, const Holders& wanted) const {
    if (cell.holders.empty()) {
      cell.holders = {wanted.front()};
      cell.changed = cell.lost_in = list_.version;
    }
    const Holders target = wanted == cell.holders ? Holders() : wanted;
    if (std::exchange(cell.target, target) != target) cell.changed = list_.version;
  }

  void merge_cells() {
    std::vector<Cell> merged;
    for (const Cell& cell : list_.cells) {
      Cell* const last = merged.empty() ? nullptr : &merged.back();
      if (last != nullptr && last->holders == cell.holders && last->target == cell.target &&
          last->lost_in == cell.lost_in && (!cell.is_moving() || last->changed == cell.changed)) {
        last->changed = std::max(last->changed, cell.changed);
      } else {
        merged.push_back(cell);
      }
    }
    list_.cells = std::move(merged);
  }

  List& list_;
  Separation separation_;
  Loads copies_;
  Loads masters_;
  std::vector<uint16_t> staying_;
  size_t wanted_copies_ = 0;
  std::vector<Part> parts_;
};

}  // namespace

// A run that ends the last move, or that gives lost cells a master, has not evened the shares out.
void plan_moves(List& list) {
  Planner(list).run();
  if (!list.has_moves()) Planner(list).run();
}

}  // namespace ring

#pragma once

#include <link.h>

#include <cstring>
#include <span>
#include <string>

#include <fmt/format.h>

namespace xseg {

// The build ID that the linker gave this program, in hexadecimal, as `file` and `readelf -n` print
// it. Empty if the program has none.
inline std::string build_id() {
  const auto read_notes = [](dl_phdr_info* program, size_t /*size*/, void* result) {
    for (const ElfW(Phdr) & part : std::span(program->dlpi_phdr, program->dlpi_phnum)) {
      if (part.p_type != PT_NOTE) continue;
      const size_t step = part.p_align == 8 ? 8 : 4;
      const auto padded = [step](size_t bytes) { return (bytes + step - 1) / step * step; };
      // NOLINTNEXTLINE(performance-no-int-to-ptr): the loader gives addresses as numbers.
      const auto* const notes = reinterpret_cast<const uint8_t*>(program->dlpi_addr + part.p_vaddr);
      ElfW(Nhdr) note{};
      for (size_t at = 0; at + sizeof note <= part.p_memsz; at += padded(note.n_descsz)) {
        std::memcpy(&note, notes + at, sizeof note);
        const bool is_id = note.n_type == NT_GNU_BUILD_ID && note.n_namesz == sizeof ELF_NOTE_GNU &&
                           std::memcmp(notes + at + sizeof note, ELF_NOTE_GNU, note.n_namesz) == 0;
        at += padded(sizeof note + note.n_namesz);
        if (!is_id) continue;
        *static_cast<std::string*>(result) =
            fmt::format("{:02x}", fmt::join(std::span(notes + at, note.n_descsz), ""));
      }
    }
    return 1;  // The program comes first, and then its libraries.
  };
  std::string id;
  ::dl_iterate_phdr(read_notes, &id);
  return id;
}

}  // namespace xseg

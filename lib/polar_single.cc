// One path, with nodes that are all frozen or all information decided at once (Alamdar-Yazdi and
// Kschischang, IEEE Commun. Lett., 2011). The loops are plain enough for the compiler's vectors.
#include <gnuradio/mlnc/polar.h>

#include <algorithm>
#include <cmath>
#include <cstring>
#include <numeric>
#include <vector>

namespace gr::mlnc {
namespace {

// The polar transform, which is its own inverse. Its first three stages work on eight bytes at
// once.
void transform(uint8_t* word, size_t length) {
    size_t span = 1;
#if __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__ && defined(__BYTE_ORDER__)
    for (size_t first = 0; first + 8 <= length; first += 8, span = 8) {
        uint64_t eight;
        std::memcpy(&eight, word + first, 8);
        eight ^= eight >> 8 & 0x00FF00FF00FF00FF;
        eight ^= eight >> 16 & 0x0000FFFF0000FFFF;
        eight ^= eight >> 32;
        std::memcpy(word + first, &eight, 8);
    }
#endif
    for (; span < length; span *= 2) {
        for (size_t first = 0; first < length; first += 2 * span) {
            for (size_t k = first; k < first + span; ++k) word[k] ^= word[k + span];
        }
    }
}

class SingleDecoder {
public:
    explicit SingleDecoder(const PolarLevels& code)
        : code_(code),
          llrs_(2 * code.stride),
          codeword_(code.stride),
          before_(code.stride + 1),
          prefixes_(code.sent) {}

    void decode(const uint8_t* tree, uint8_t* bits) {
        const size_t sent = code_.sent, tree_bits = code_.levels + 1;
        const int32_t* scrambling = code_.scrambling;
        for (size_t level = 0; level < code_.levels; ++level) {
            const size_t length = code_.lengths[level];
            const uint8_t* information = code_.information + level * code_.stride;
            const uint8_t* shortened = code_.shortened + level * code_.stride;
            const int32_t *places = code_.places + level * sent, bit = 1 << level;
            float* mother = &llrs_[length];
            int32_t* const prefixes = prefixes_.data();
            for (size_t k = 0, count = 0; k < length; ++k)
                before_[k + 1] = count += !!information[k];
            for (size_t k = 0; k < length; ++k) mother[k] = shortened[k] * kCertain;
            for (size_t k = 0; k < sent; ++k) {
                const uint8_t* nodes = tree + (k << tree_bits) + 2 * bit;
                const int32_t zero = prefixes[k] | (scrambling[k] & bit);
                mother[places[k]] += nodes[zero] - nodes[zero ^ bit];
            }
            node(0, length);
            uint8_t* word = codeword_.data();
            for (size_t k = 0; k < sent; ++k) {
                prefixes[k] |= (word[places[k]] << level) ^ (scrambling[k] & bit);
            }
            transform(word, length);
            for (size_t k = 0; k < length; ++k) {
                if (information[k]) *bits++ = word[k];
            }
        }
    }

private:
    static constexpr float kCertain = 1e15f;

    // The LLRs are llrs_[size] on, positive for 0. The codeword goes to codeword_[first] on.
    void node(size_t first, size_t size) {
        const float* in = &llrs_[size];
        uint8_t* word = &codeword_[first];
        const size_t count = before_[first + size] - before_[first], half = size / 2;
        if (count == 0 || count == size) {
            for (size_t k = 0; k < size; ++k) word[k] = count && in[k] < 0;
            return;
        }
        // One information bit at the end is a repetition code.
        if (count == 1 && before_[first + size - 1] == before_[first]) {
            std::fill_n(word, size, std::accumulate(in, in + size, 0.f) < 0);
            return;
        }
        float* out = &llrs_[half];
        for (size_t k = 0; k < half; ++k) {
            const float a = in[k], b = in[half + k];
            out[k] = std::copysign(std::min(std::abs(a), std::abs(b)), a * b);
        }
        node(first, half);
        for (size_t k = 0; k < half; ++k) out[k] = in[half + k] + (1 - 2 * word[k]) * in[k];
        node(first + half, half);
        for (size_t k = 0; k < half; ++k) word[k] ^= word[half + k];
    }

    const PolarLevels& code_;
    std::vector<float> llrs_;
    std::vector<uint8_t> codeword_;
    std::vector<int32_t> before_, prefixes_;
};

}  // namespace

void polar_decode(const PolarLevels& code, const uint8_t* tree, uint8_t* bits) {
    SingleDecoder(code).decode(tree, bits);
}

}  // namespace gr::mlnc

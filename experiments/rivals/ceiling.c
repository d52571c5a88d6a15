/* The Ouessant year under battery_first, with its state in vector registers.
 *
 * Each step waits for the one before, so WAYS vectors of designs go side by side. More of them
 * hide more of that wait, but spill registers; c_ceiling.py tries several and keeps the fastest.
 */
#include <string.h>

#if defined(__AVX512F__)
#include <immintrin.h>
#define LANES 16
#define MIN _mm512_min_ps
#define MAX _mm512_max_ps
#elif defined(__AVX__)
#include <immintrin.h>
#define LANES 8
#define MIN _mm256_min_ps
#define MAX _mm256_max_ps
#elif defined(__aarch64__)
#include <arm_neon.h>
#define LANES 4
#define MIN vminq_f32
#define MAX vmaxq_f32
#else
#include <immintrin.h>
#define LANES 4
#define MIN _mm_min_ps
#define MAX _mm_max_ps
#endif

typedef float floats __attribute__((vector_size(4 * LANES)));
typedef int ints __attribute__((vector_size(4 * LANES)));

enum { PV, TURBINES, DIESEL, MOST_OUT, MOST_IN, TO_FILL, STORED, FIELDS };
enum { DIESEL_KWH, HOURS, UNMET_KWH, THROUGHPUT_KWH, TOTALS };

/* `designs` and `totals` have a row of `size` for each of the fields above. */
void run(const float *designs, float *totals, int size, int start, int stop, const float *load,
         const float *sun, const float *turbine, int steps, float round_trip) {
    const floats zero = {0};
    const float per_stored = 1 / round_trip;
    for (int first = start; first < stop; first += WAYS * LANES) {
        floats state[WAYS][FIELDS], sums[WAYS][TOTALS] = {{{0}}};
        for (int w = 0; w < WAYS; w++)
            for (int f = 0; f < FIELDS; f++)
                memcpy(&state[w][f], designs + f * size + first + w * LANES, sizeof(floats));
        for (int t = 0; t < steps; t++) {
#pragma GCC unroll 8
            for (int w = 0; w < WAYS; w++) {
                floats *d = state[w], *sum = sums[w];
                floats deficit = load[t] - d[PV] * sun[t] - d[TURBINES] * turbine[t];
                floats most_in = MAX(d[STORED] * per_stored - d[TO_FILL], d[MOST_IN]);
                floats battery = MAX(MIN(MIN(deficit, d[MOST_OUT]), d[STORED]), most_in);
                d[STORED] -= MAX(battery, battery * round_trip);
                floats lacking = MAX(deficit - battery, zero), diesel = MIN(lacking, d[DIESEL]);
                sum[DIESEL_KWH] += diesel;
                sum[HOURS] = (floats)((ints)sum[HOURS] - (diesel > 2e-3f));
                sum[UNMET_KWH] += lacking - diesel;
                sum[THROUGHPUT_KWH] += (floats)((ints)battery & 0x7fffffff);
            }
        }
        for (int w = 0; w < WAYS; w++) {
            sums[w][HOURS] = __builtin_convertvector((ints)sums[w][HOURS], floats);
            for (int k = 0; k < TOTALS; k++)
                memcpy(totals + k * size + first + w * LANES, &sums[w][k], sizeof(floats));
        }
    }
}

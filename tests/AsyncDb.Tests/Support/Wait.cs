using System.Diagnostics;

namespace AsyncDb.Tests.Support;

internal static class Wait
{
    /// <summary>Long enough for a heavily loaded machine; only a failing test waits this long.</summary>
    public static readonly TimeSpan Limit = TimeSpan.FromSeconds(60);

    /// <summary><paramref name="what"/> completes the sentence "waited until ...".</summary>
    public static Task Until(Func<bool> condition, string what) => Until(() => Task.FromResult(condition()), what);

    public static async Task Until(Func<Task<bool>> condition, string what)
    {
        var clock = Stopwatch.StartNew();
        for (var pause = 1; !await condition(); pause = Math.Min(pause * 2, 50))
        {
            if (clock.Elapsed > Limit)
            {
                throw new TimeoutException($"Waited {Limit.TotalSeconds} s in vain until {what}.");
            }

            await Task.Delay(pause);
        }
    }
}

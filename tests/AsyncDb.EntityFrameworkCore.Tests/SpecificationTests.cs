using AsyncDb.Packaging.Tests;

namespace AsyncDb.EntityFrameworkCore.Tests;

/// <summary>EF Core's own tests, on the plain driver and through AsyncDb.</summary>
[Parallelizable]
public class SpecificationTests
{
    private const string Project = "AsyncDb.EntityFrameworkCore.Specification";

    [Test]
    [HangGuard(600)]
    public Task No_test_of_the_quick_subset_passes_only_on_the_driver() => CompareAsync(
        least: 350, "Where/21", "SplitIncludes/23", "FromSql/15", "Updates", "Transactions",
        "StoreGenerated/3", "StoreGeneratedFixup/2", "StoreValueGeneration", "GraphUpdates/23");

    [Test]
    [Explicit("It takes minutes.")]
    [HangGuard(3600)]
    public Task No_test_at_all_passes_only_on_the_driver() => CompareAsync(least: 7000);

    private static async Task CompareAsync(int least, params string[] classes)
    {
        var sides = await Task.WhenAll(RunAsync("driver", classes), RunAsync("asyncdb", classes));
        var (onDriver, throughAsyncDb) = (sides[0], sides[1]);
        await TestContext.Out.WriteLineAsync($"{onDriver.Length} tests: {onDriver.Count(Passed)} passed on the driver, {throughAsyncDb.Count(Passed)} through AsyncDb.");

        // Some cases of a theory have the same name.
        var failedOnDriver = onDriver.Where(test => !Passed(test)).ToLookup(test => test[1]);
        var worse = throughAsyncDb.Where(test => !Passed(test)).GroupBy(test => test[1]).Where(cases => cases.Count() > failedOnDriver[cases.Key].Count());
        Assert.That(worse.Select(cases => string.Join(' ', cases.First())), Is.Empty);
        Assert.That(throughAsyncDb.Select(test => test[1]).Order(), Is.EqualTo(onDriver.Select(test => test[1]).Order()));
        Assert.That(onDriver.Count(Passed), Is.GreaterThanOrEqualTo(least));
    }

    private static bool Passed(string[] test) => test[0] == "passed";

    private static async Task<string[][]> RunAsync(string side, string[] classes)
    {
        var program = Checkout.PathOf($"tests/{Project}/bin/{Checkout.Configuration}/net10.0/{Project}.dll");
        var result = await Command.DotnetAsync(Checkout.Root, [program, side, .. classes]);
        Assert.That(result.Lines[^1], Does.Match(side == "driver" ? @"^batches\t0$" : @"^batches\t\d{2,}$"));
        return [.. result.Lines.Select(line => line.Split('\t')).Where(test => test[0] is "passed" or "failed" or "skipped")];
    }
}

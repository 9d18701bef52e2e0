namespace AsyncDb.Tests.Behaviour;

public sealed partial class ExecutorTests
{
    [Test]
    public async Task A_data_reader_keeps_results_apart_when_the_last_row_of_one_fills_its_frame()
    {
        using var reader = (await Db.ExecAsync("select ? as large; select 2 as small", [new string('x', 40_000)])).CreateDataReader();

        Assert.That((reader.Read(), reader.GetString(0).Length, reader.Read()), Is.EqualTo((true, 40_000, false)));
        Assert.That((reader.NextResult(), reader.Read(), reader.GetInt32(0)), Is.EqualTo((true, true, 2)));
    }
}

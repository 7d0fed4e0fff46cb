<!--
  Nav2's NavigateThroughPoses, with FollowPath served by msnmpc, for a car that cannot spin.
  This is the tree for Lyrical, which renamed IsPathValid and added ports.
-->
<root BTCPP_format="4" main_tree_to_execute="MsnmpcThroughPoses">
  <BehaviorTree ID="MsnmpcThroughPoses">
    <Sequence>
      <!-- Passed poses are taken from a copy: a change to the goals themselves starts a new plan. -->
      <RemovePassedGoals input_goals="{goals}" output_goals="{goals_ahead}" radius="0"
        input_waypoint_statuses="{waypoint_statuses}" output_waypoint_statuses="{waypoint_statuses}"/>
      <RecoveryNode name="Navigate" number_of_retries="6">
        <PipelineSequence name="PlanAndDrive">
          <ForceSuccess>
            <Sequence name="TakeNewGoals">
              <GlobalUpdatedGoal/>
              <RemovePassedGoals input_goals="{goals}" output_goals="{goals_ahead}" radius="0"
                input_waypoint_statuses="{waypoint_statuses}" output_waypoint_statuses="{waypoint_statuses}"/>
            </Sequence>
          </ForceSuccess>
          <!-- On every tick, since a fast car is through the radius in less than a second. -->
          <RemovePassedGoals input_goals="{goals_ahead}" output_goals="{goals_ahead}" radius="1.0"
            input_waypoint_statuses="{waypoint_statuses}" output_waypoint_statuses="{waypoint_statuses}"/>
          <!-- This plans at the start, for a new goal, and after each recovery. -->
          <GoalUpdatedController>
            <RecoveryNode name="Plan" number_of_retries="1">
              <ComputePathThroughPoses goals="{goals_ahead}" path="{path}" planner_id="GridBased"/>
              <ClearEntireCostmap service_name="global_costmap/clear_entirely_global_costmap"/>
            </RecoveryNode>
          </GoalUpdatedController>
          <!-- A valid path is kept: close to a goal, a car's new plan is often a whole loop. -->
          <RateController hz="2.0">
            <Fallback name="KeepOrReplan">
              <ValidatePath path="{path}" server_timeout="1000"/>
              <RecoveryNode name="Replan" number_of_retries="1">
                <ComputePathThroughPoses goals="{goals_ahead}" path="{path}" planner_id="GridBased"/>
                <ClearEntireCostmap service_name="global_costmap/clear_entirely_global_costmap"/>
              </RecoveryNode>
            </Fallback>
          </RateController>
          <!-- Nav2 would wait 20 ms for a goal to be accepted, which is too short for Python. -->
          <FollowPath path="{path}" server_name="msnmpc/follow_path" server_timeout="1000"
            error_code_id="{follow_path_error_code}" error_msg="{follow_path_error_msg}"
            tracking_feedback="{tracking_feedback}"/>
        </PipelineSequence>
        <ReactiveFallback name="Recover">
          <GoalUpdated/>
          <RoundRobin name="OneRecoveryEachTime" wrap_around="true">
            <Sequence name="ForgetObstacles">
              <ClearEntireCostmap service_name="local_costmap/clear_entirely_local_costmap"/>
              <ClearEntireCostmap service_name="global_costmap/clear_entirely_global_costmap"/>
            </Sequence>
            <Wait wait_duration="3"/>
            <BackUp backup_dist="0.5" backup_speed="0.2"/>
          </RoundRobin>
        </ReactiveFallback>
      </RecoveryNode>
    </Sequence>
  </BehaviorTree>
</root>
